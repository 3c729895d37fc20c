name: proakis-b
seed: 0
symbols: 5000
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: bpsk, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: proakis-b, sensors: null}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 80
metrics: [default]
sweep:
  ebn0_db: [0.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0]
receivers:
  cma: {type: cma, textbook: false, init: null, taps: 21, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  blind-dfe: {type: blind-dfe, textbook: false, init: null, taps: 21, passes: null,
    widely_linear: false, carrier: track, step: null, normalized: false, leakage: 0.0,
    feedback: 8}
  lms: {type: lms, textbook: false, init: null, taps: 21, training: 500, passes: null,
    delay: null, step: null, normalized: false, leakage: 0.0}
  mmse: {type: mmse, taps: 21, widely_linear: true}
  mmse-dfe: {type: mmse-dfe, taps: 21}
  mlse: {type: mlse, states: 1024}
