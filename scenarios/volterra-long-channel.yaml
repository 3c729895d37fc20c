# The tutorial's Volterra example: 2 binary sources, 4 sensors, order 29, 80 weights, no noise.
symbols: 200_000
trials: 10
settle: 150_000                 # a single pass is scored once its eye has opened
field: real
sources: {count: 2, modulation: bpsk}
channel: {type: rayleigh, sensors: 4, length: 30}
sweep:
  snr_db: [.inf]
receivers:
  volterra: {taps: 20, passes: 1}
  random-start: {type: volterra, taps: 20, passes: 1, init: random}
  from-zero: {type: volterra, taps: 20, step: 1e-4, passes: 1, restart: false}
  refined: {type: volterra, taps: 20, passes: 1, refine: true}
  mmse: {taps: 20}
