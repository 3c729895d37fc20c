name: 64qam-fractionally-spaced
seed: 0
symbols: 10000
field: complex
sps: 2
pulse: {rolloff: 0.25, span: null}
sources: {modulation: 64qam, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel:
  type: fir
  taps: [0.2j, 1.0, 0.35-0.35j, -0.1]
  spacing: 1.0
impairments: {backoff_db: null, timing_offset: 0.3, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 17
metrics: [default]
sweep:
  snr_db: [20.0, 22.0, 24.0, 26.0, 28.0, 30.0]
receivers:
  cma: {type: cma, textbook: false, init: null, taps: null, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  mma: {type: mma, textbook: false, init: null, taps: null, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0}
  rde: {type: rde, textbook: false, init: null, taps: null, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0}
  cma-dd: {type: cma-dd, textbook: false, init: null, taps: null, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0}
  rls: {type: rls, textbook: false, init: null, taps: null, training: 500, passes: null,
    delay: null, step: null}
  mmse: {type: mmse, taps: 30, widely_linear: true}
