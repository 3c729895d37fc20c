# auto against the known-channel MMSE: QPSK, 1x2, 3 taps, 250 symbols.
symbols: 250
trials: 200
sources: {count: 1, modulation: qpsk}
channel: {type: rayleigh, sensors: 2, length: 3, normalize: true}
sweep:
  snr_db: [10]
receivers:
  auto: {}
  mmse: {taps: 6}
