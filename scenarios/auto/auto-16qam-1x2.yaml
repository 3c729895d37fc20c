# auto against the known-channel MMSE: 16-QAM, 1x2, 5 taps, 2000 symbols.
symbols: 2000
trials: 200
sources: {count: 1, modulation: 16qam}
channel: {type: rayleigh, sensors: 2, length: 5, normalize: true}
sweep:
  snr_db: [17]
receivers:
  auto: {}
  mmse: {taps: 10}
