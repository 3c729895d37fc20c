# auto against the known-channel MMSE: 8-PSK, 1x1, 3 taps, 2000 symbols.
symbols: 2000
trials: 200
sources: {count: 1, modulation: 8psk}
channel: {type: rayleigh, sensors: 1, length: 3, normalize: true}
sweep:
  snr_db: [20]
receivers:
  auto: {}
  mmse: {taps: 21}
