name: equivariance
seed: 0
symbols: 10000
field: real
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: uniform, count: 3, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: mixing, sensors: null}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 11
metrics: [default]
sweep:
  snr_db: [.inf]
  channel.condition: [1, 3, 10, 30, 100, 300]
receivers:
  natural: {type: infomax, carrier: track, init: null, textbook: false, step: 0.0005,
    passes: 8, nonlinearity: auto, whiten: false, gradient: natural, stabilizer: none}
  plain: {type: infomax, carrier: track, init: null, textbook: false, step: 0.0005,
    passes: 8, nonlinearity: auto, whiten: false, gradient: plain, stabilizer: none}
  easi: {type: easi, carrier: track, init: null, textbook: false, step: 0.0005, passes: 8,
    nonlinearity: auto, whiten: false}
  jade: {type: jade, carrier: track, max_iterations: 200, init: null, textbook: false}
