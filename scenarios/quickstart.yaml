# Two blind equalizers against the known-channel MMSE and no equalizer at all.
symbols: 2000
trials: 200
sources: {modulation: qpsk}
channel:
  type: fir
  taps:                         # [lag][sensor][source]
    - [[0.4+0.2j], [0.7]]
    - [[0.8], [-0.3+0.4j]]
    - [[-0.3+0.35j], [0.45j]]
sweep:
  snr_db: {start: 0, stop: 12, step: 2}
receivers:
  cma: {taps: 7}
  sea: {taps: 7}
  mmse: {taps: 7}
  none: {}
