# Equivariance: ISI over the mixing matrix's condition number, with no noise.
field: real
symbols: 10000
trials: 20
sources: {count: 3, modulation: uniform}
channel: {type: mixing}
sweep:
  snr_db: [.inf]
  channel.condition: [1, 3, 10, 30, 100, 300]
receivers:                      # whitening would hide the difference, so the online rules do without
  natural: {type: infomax, whiten: false, step: 0.0005, passes: 8}
  plain: {type: infomax, gradient: plain, whiten: false, step: 0.0005, passes: 8}
  easi: {whiten: false, step: 0.0005, passes: 8}
  jade: {}
