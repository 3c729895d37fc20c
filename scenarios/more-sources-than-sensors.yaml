# Four QPSK sources on three sensors, which no linear filter can separate.
symbols: 4000
trials: 24
sources: {count: 4, modulation: qpsk}
channel: {type: rayleigh, sensors: 3}
sweep:
  snr_db: {start: 10, stop: 25, step: 5}
receivers:
  discrete-inversion: {}
  polynomial: {type: discrete-inversion, invert: polynomial}
  ml: {}
  mmse: {}
