name: more-sources-than-sensors
seed: 0
symbols: 4000
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: qpsk, count: 4, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: rayleigh, sensors: 3, correlation: 0.0, doppler: 0.0, length: 1, decay_db: 0.0,
  normalize: false}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 9
metrics: [default]
sweep:
  snr_db: [10.0, 15.0, 20.0, 25.0]
receivers:
  discrete-inversion: {type: discrete-inversion, textbook: false, identify: null,
    invert: ml, max_iterations: 100}
  polynomial: {type: discrete-inversion, textbook: false, identify: null, invert: polynomial,
    max_iterations: 100}
  ml: {type: ml}
  mmse: {type: mmse, taps: null, widely_linear: true}
