name: shalvi-weinstein-1993
seed: 0
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: 16qam, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: shalvi-weinstein, sensors: null}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 30
metrics: [default]
sweep:
  snr_db: [40.0]
  symbols: [500, 1000, 2000, 4000, 8000, 16000, 32000]
receivers:
  sea: {type: sea, textbook: true, init: spike, taps: 24, max_iterations: 100, tolerance: 1.0e-07,
    carrier: track, order: 2}
  cma-textbook: {type: cma, textbook: true, init: null, taps: 24, passes: null, widely_linear: false,
    carrier: track, step: 0.0005, normalized: false, leakage: 0.0, super_gaussian: null}
  cma: {type: cma, textbook: false, init: null, taps: 24, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  mmse: {type: mmse, taps: 24, widely_linear: true}
