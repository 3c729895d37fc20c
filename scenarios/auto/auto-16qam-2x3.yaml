# auto against the known-channel MMSE: 16-QAM, 2x3, 3 taps, 4000 symbols.
symbols: 4000
trials: 200
sources: {count: 2, modulation: 16qam}
channel: {type: rayleigh, sensors: 3, length: 3, normalize: true}
sweep:
  snr_db: [21]
receivers:
  auto: {}
  mmse: {taps: 8}
