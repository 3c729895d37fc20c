# auto against the known-channel MMSE: QPSK, 1x2, 6 taps, 1000 symbols.
symbols: 1000
trials: 200
sources: {count: 1, modulation: qpsk}
channel: {type: rayleigh, sensors: 2, length: 6, normalize: true}
sweep:
  snr_db: [10]
receivers:
  auto: {}
  mmse: {taps: 12}
