name: caciularu-2018
seed: 0
symbols: 2000
field: complex
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: qpsk, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 0
trials: 5
metrics: [default]
sweep:
  snr_db: [0.0, 2.0, 4.0, 6.0, 8.0, 10.0]
  channel: [h1, h2, h3]
receivers:
  cma: {type: cma, textbook: false, init: null, taps: null, passes: null, widely_linear: false,
    carrier: track, step: null, normalized: false, leakage: 0.0, super_gaussian: null}
  vae: {type: vae, textbook: false, init: null, taps: null, step: null, passes: null,
    batch: 200, carrier: track}
  auto: {type: auto}
  mmse: {type: mmse, taps: null, widely_linear: true}
  bcjr: {type: bcjr, states: 1024}
