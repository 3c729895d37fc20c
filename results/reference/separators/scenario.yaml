name: separators
seed: 0
symbols: 500
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: 16qam, count: 3, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: rayleigh, sensors: 4, correlation: 0.0, doppler: 0.0, length: 1, decay_db: 0.0,
  normalize: false}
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
  snr_db: [15.0, 20.0, 25.0, 30.0, 35.0]
receivers:
  jade: {type: jade, carrier: track, max_iterations: 200, init: null, textbook: false}
  comon: {type: comon, carrier: track, init: null, textbook: false, max_iterations: 100}
  fastica: {type: fastica, carrier: track, init: null, textbook: false, approach: symmetric,
    nonlinearity: auto, rule: newton, max_iterations: 500, tolerance: 1.0e-07}
  infomax: {type: infomax, carrier: track, init: null, textbook: false, step: null,
    passes: null, nonlinearity: auto, whiten: true, gradient: natural, stabilizer: none}
  easi: {type: easi, carrier: track, init: null, textbook: false, step: null, passes: null,
    nonlinearity: auto, whiten: true}
  nonlinear-pca: {type: nonlinear-pca, carrier: track, init: null, textbook: false,
    step: null, passes: null, nonlinearity: auto, whiten: true}
  pca: {type: pca, carrier: track, textbook: false}
  mmse: {type: mmse, taps: 1, widely_linear: true}
