name: first-look
seed: 0
symbols: 2000
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: qpsk, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel:
  type: fir
  taps: [0.7, 1.0, 0.3+0.3j]
  spacing: 1.0
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 24
metrics: [default]
sweep:
  snr_db: [7.5, 9.0, 10.5, 12.0, 13.5, 15.0, 16.5, 18.0]
receivers:
  auto: {type: auto}
  blind-dfe: {type: blind-dfe, textbook: false, init: null, taps: 15, passes: null,
    widely_linear: false, carrier: track, step: null, normalized: false, leakage: 0.0,
    feedback: 8}
  cma: {type: cma, textbook: false, init: null, taps: 15, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  textbook-cma: {type: cma, textbook: true, init: null, taps: 15, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  mmse: {type: mmse, taps: 15, widely_linear: true}
  mlse: {type: mlse, states: 1024}
