name: quickstart
seed: 0
symbols: 2000
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: qpsk, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel:
  type: fir
  taps:
  - - [0.4+0.2j]
    - [0.7]
  - - [0.8]
    - [-0.3+0.4j]
  - - [-0.3+0.35j]
    - [0.45j]
  spacing: 1.0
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
  snr_db: [0.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0]
receivers:
  cma: {type: cma, textbook: false, init: null, taps: 7, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  sea: {type: sea, textbook: false, init: spike, taps: 7, max_iterations: 100, tolerance: 1.0e-07,
    carrier: track, order: 2}
  mmse: {type: mmse, taps: 7, widely_linear: true}
  none: {type: none}
