name: volterra-long-channel
seed: 0
symbols: 200000
field: real
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: bpsk, count: 2, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel: {type: rayleigh, sensors: 4, correlation: 0.0, doppler: 0.0, length: 30,
  decay_db: 0.0, normalize: false}
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 150000
trials: 3
metrics: [default]
sweep:
  snr_db: [.inf]
receivers:
  volterra: {type: volterra, textbook: false, init: spike, taps: 20, step: null, filter_step: 0.1,
    passes: 1, restart: true, refine: false, carrier: track}
  random-start: {type: volterra, textbook: false, init: random, taps: 20, step: null,
    filter_step: 0.1, passes: 1, restart: true, refine: false, carrier: track}
  from-zero: {type: volterra, textbook: false, init: spike, taps: 20, step: 0.0001,
    filter_step: 0.1, passes: 1, restart: false, refine: false, carrier: track}
  refined: {type: volterra, textbook: false, init: spike, taps: 20, step: null, filter_step: 0.1,
    passes: 1, restart: true, refine: true, carrier: track}
  mmse: {type: mmse, taps: 20, widely_linear: true}
