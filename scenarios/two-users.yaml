# Two users in multipath, separated by deflation, against the known-channel MMSE.
symbols: 5000
trials: 24
sources: {count: 2, modulation: qpsk}
channel: {type: rayleigh, sensors: 4, length: 4}
sweep:
  snr_db: {start: 4, stop: 14, step: 2}
receivers:
  deflation: {taps: 8}
  unrefined: {type: deflation, taps: 8, refine: false}
  mmse: {taps: 8}
