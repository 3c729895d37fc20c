name: saturated-front-end
seed: 0
symbols: 10000
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: 16qam, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel:
  type: fir
  taps: [1.0, 0.3+0.3j, -0.15j]
  spacing: 1.0
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.6, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 10
metrics: [default]
sweep:
  snr_db: [12.0, 14.0, 16.0, 18.0, 20.0, 22.0]
receivers:
  wiener-inversion: {type: wiener-inversion, taps: null, max_iterations: 300, carrier: track}
  cma-dd: {type: cma-dd, textbook: false, init: null, taps: null, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0}
  sea: {type: sea, textbook: false, init: spike, taps: null, max_iterations: 100,
    tolerance: 1.0e-07, carrier: track, order: 2}
  mmse: {type: mmse, taps: null, widely_linear: true}
