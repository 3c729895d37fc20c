name: short-bursts
seed: 0
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: qpsk, count: 4, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel:
  type: array
  sensors: 4
  angles_deg: [-45.0, -10.0, 15.0, 50.0]
  spacing: 0.5
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 200
metrics: [default]
sweep:
  snr_db: [10.0]
  symbols: [24, 40, 60, 100, 200, 400]
receivers:
  acma: {type: acma, textbook: false, taps: 1, max_iterations: 100, carrier: track}
  cma: {type: cma, textbook: false, init: null, taps: 1, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  causal-cma: {type: cma, textbook: false, init: null, taps: 1, passes: 1, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  sea: {type: sea, textbook: false, init: spike, taps: 1, max_iterations: 100, tolerance: 1.0e-07,
    carrier: track, order: 2}
  mmse: {type: mmse, taps: 1, widely_linear: true}
