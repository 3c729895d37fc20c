name: nonlinear-mixture
seed: 0
symbols: 5000
field: real
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: uniform, count: 2, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: two-layer, sensors: null, condition: 2.0, distortion: 0.8}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 10
metrics: [default]
sweep:
  snr_db: [20.0, 30.0, 40.0, 50.0]
receivers:
  mlp: {type: mlp, carrier: track, starts: null, max_iterations: 500}
  som: {type: som, carrier: track, epochs: 40}
  post-nonlinear: {type: post-nonlinear, carrier: track, max_iterations: 1000}
  fastica: {type: fastica, carrier: track, init: null, textbook: false, approach: symmetric,
    nonlinearity: auto, rule: newton, max_iterations: 500, tolerance: 1.0e-07}
