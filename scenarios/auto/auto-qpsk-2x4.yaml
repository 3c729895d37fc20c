# auto against the known-channel MMSE: QPSK, 2x4, 4 taps, 2000 symbols.
symbols: 2000
trials: 200
sources: {count: 2, modulation: qpsk}
channel: {type: rayleigh, sensors: 4, length: 4, normalize: true}
sweep:
  snr_db: [10]
receivers:
  auto: {}
  mmse: {taps: 8}
