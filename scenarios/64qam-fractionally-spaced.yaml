# 64-QAM at two samples a symbol: what rings and decisions gain over the constant modulus.
symbols: 10_000
trials: 24
sps: 2
pulse: {rolloff: 0.25}
sources: {modulation: 64qam}
channel: {type: fir, taps: [0.2j, 1, 0.35-0.35j, -0.1]}
impairments: {timing_offset: 0.3}
sweep:
  snr_db: {start: 20, stop: 30, step: 2}
receivers:
  cma: {}
  mma: {}
  rde: {}
  cma-dd: {}
  rls: {training: 500}
  mmse: {taps: 30}
