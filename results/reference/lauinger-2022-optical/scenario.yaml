name: lauinger-2022-optical
seed: 0
symbols: 10000
field: complex
sps: 2
pulse: {rolloff: 0.1, span: null}
sources: {modulation: 64qam, count: 2, power_db: 0.0, probabilities: null, differential: false,
  pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: dual-polarization, dgd: 0.28, dispersion: 0.21, angle_deg: 18.0, rotation: 1.885e-05}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 1
metrics: [default]
sweep:
  snr_db: [19.0, 21.0, 23.0, 25.0]
  sources.entropy: [5.72, 4.6]
receivers:
  mu-cma: {type: mu-cma, textbook: false, init: null, taps: 25, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, penalty: 1.5, reach: null}
  vae: {type: vae, textbook: false, init: null, taps: 25, step: null, passes: null,
    batch: 200, carrier: track}
  auto: {type: auto}
  mmse: {type: mmse, taps: 25, widely_linear: true}
