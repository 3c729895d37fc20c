name: coloured-noise
seed: 0
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: qpsk, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: moulines}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
interference: []
settle: 0
trials: 8
metrics: [default]
sweep:
  snr_db: [5.0]
  noise:
  - white
  - type: coloured
    taps: [1, 0.9]
  symbols: [1000, 4000, 16000, 64000]
receivers:
  subspace: {type: subspace, textbook: false, taps: null, length: null, refine: false,
    carrier: track}
  sea: {type: sea, textbook: false, init: spike, taps: null, max_iterations: 100,
    tolerance: 1.0e-07, carrier: track, order: 2}
  mmse: {type: mmse, taps: null, widely_linear: true}
