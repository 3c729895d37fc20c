# auto against the known-channel MMSE: BPSK, 1x1, 4 taps, 1000 symbols.
symbols: 1000
trials: 200
sources: {count: 1, modulation: bpsk}
channel: {type: rayleigh, sensors: 1, length: 4, normalize: true}
sweep:
  snr_db: [8]
receivers:
  auto: {}
  mmse: {taps: 15}
