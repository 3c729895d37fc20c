# Separation methods side by side, on short bursts of three 16-QAM sources at four sensors.
symbols: 500
trials: 20
sources: {count: 3, modulation: 16qam}
channel: {type: rayleigh, sensors: 4}
sweep:
  snr_db: {start: 15, stop: 35, step: 5}
receivers:
  jade: {}
  comon: {}
  fastica: {}
  infomax: {}
  easi: {}
  nonlinear-pca: {}
  pca: {}                       # second-order statistics cannot separate white sources
  mmse: {taps: 1}
