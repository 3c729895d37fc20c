# auto against the known-channel MMSE: 64-QAM, 1x2, 4 taps, 4000 symbols.
symbols: 4000
trials: 200
sources: {count: 1, modulation: 64qam}
channel: {type: rayleigh, sensors: 2, length: 4, normalize: true}
sweep:
  snr_db: [23]
receivers:
  auto: {}
  mmse: {taps: 10}
