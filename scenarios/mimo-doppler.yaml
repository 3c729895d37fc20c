# Two users on four sensors over a moving TDL-A channel, with a carrier offset.
symbols: 8000
trials: 24
sources: {count: 2, modulation: qpsk}
channel:
  type: tdl
  profile: tdl-a
  sensors: 4
  symbol_rate: 1e6
  delay_spread: 300e-9
  doppler: 2e-5                 # 20 Hz
impairments: {carrier_offset: 1e-3}
sweep:
  snr_db: {start: 0, stop: 20, step: 4}
receivers:
  mu-cma: {taps: 5}
  deflation: {taps: 5}
  lms: {taps: 5, training: 500}
  mmse: {taps: 5}
