name: auto-8psk-1x1
seed: 0
symbols: 2000
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: 8psk, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: rayleigh, sensors: 1, correlation: 0.0, doppler: 0.0, length: 3, decay_db: 0.0,
  normalize: true}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 83
metrics: [default]
sweep:
  snr_db: [14.0, 16.0, 18.0, 20.0]
receivers:
  auto: {type: auto}
  mmse: {type: mmse, taps: 21, widely_linear: true}
