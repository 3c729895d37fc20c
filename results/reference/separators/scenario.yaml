name: separators
seed: 0
symbols: 500
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: 16qam, count: 3, power_db: 0.0, differential: false, pole: 0.0,
  variance_depth: 0.0, variance_period: 1000.0}
channel: {type: rayleigh, sensors: 4, correlation: 0.0, doppler: 0.0, length: 1, decay_db: 0.0,
  normalize: false}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
settle: 0
trials: 20
sweep:
  snr_db: [15.0, 20.0, 25.0, 30.0, 35.0]
receivers:
  jade: {type: jade, carrier: track, max_iterations: 200}
  comon: {type: comon, carrier: track, max_iterations: 100}
  fastica: {type: fastica, carrier: track, approach: symmetric, nonlinearity: auto,
    rule: newton, max_iterations: 500, tolerance: 1.0e-07}
  infomax: {type: infomax, carrier: track, step: null, passes: null, nonlinearity: auto,
    whiten: true, gradient: natural, stabilizer: none}
  easi: {type: easi, carrier: track, step: null, passes: null, nonlinearity: auto,
    whiten: true}
  nonlinear-pca: {type: nonlinear-pca, carrier: track, step: null, passes: null, nonlinearity: auto,
    whiten: true}
  pca: {type: pca, carrier: track}
  mmse: {type: mmse, taps: 1, widely_linear: true}
