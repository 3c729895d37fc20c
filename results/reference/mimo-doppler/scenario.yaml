name: mimo-doppler
seed: 0
symbols: 8000
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: qpsk, count: 2, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: tdl, sensors: 4, correlation: 0.0, doppler: 2.0e-05, profile: tdl-a,
  symbol_rate: 1000000.0, delay_spread: 3.0e-07}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.001, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 16
metrics: [default]
sweep:
  snr_db: [0.0, 4.0, 8.0, 12.0, 16.0, 20.0]
receivers:
  mu-cma: {type: mu-cma, textbook: false, init: null, taps: 5, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, penalty: 1.5, reach: null}
  deflation: {type: deflation, textbook: false, init: null, extractor: sea, taps: 5,
    refine: true, carrier: track}
  lms: {type: lms, textbook: false, init: null, taps: 5, training: 500, passes: null,
    delay: null, step: null, normalized: false, leakage: 0.0}
  mmse: {type: mmse, taps: 5, widely_linear: true}
