name: lauinger-2022
seed: 0
symbols: 10000
field: complex
sps: 2
pulse: {rolloff: 0.1, span: null}
sources: {modulation: 64qam, count: 1, power_db: 0.0, probabilities: null, differential: false,
  pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: h1, sensors: null}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 2
metrics: [default]
sweep:
  snr_db: [16.0, 18.0, 20.0, 22.0, 24.0]
  sources.entropy: [5.72, 4.6, 4.125]
receivers:
  cma: {type: cma, textbook: false, init: null, taps: 25, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  vae: {type: vae, textbook: false, init: null, taps: 25, step: null, passes: null,
    batch: 200, carrier: track}
  auto: {type: auto}
  mmse: {type: mmse, taps: 25, widely_linear: true}
