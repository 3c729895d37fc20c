# auto against the known-channel MMSE: QPSK, 1x1, Proakis B, 2000 symbols.
symbols: 2000
trials: 200
sources: {count: 1, modulation: qpsk}
channel: {type: proakis-b}
sweep:
  snr_db: [18]
receivers:
  auto: {}
  mmse: {taps: 21}
