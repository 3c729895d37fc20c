name: cma-starts
seed: 0
symbols: 40000
field: real
sps: 1
pulse: {rolloff: 0.25, span: null}
sources: {modulation: bpsk, count: 1, power_db: 0.0, entropy: null, probabilities: null,
  differential: false, pole: 0.0, variance_depth: 0.0, variance_period: 1000.0}
channel:
  type: fir
  taps: [1.0, 0.6]
  spacing: 1.0
impairments: {backoff_db: null, timing_offset: 0.0, carrier_offset: 0.0, phase_noise: 0.0,
  iq_gain_db: 0.0, iq_phase_deg: 0.0, distortion: 0.0, adc_bits: null}
edges: silent
pilots: {first: 0, every: null}
noise: {type: white, taps: null, share: 0.01, ratio_db: 20.0}
interference: []
settle: 30000
trials: 10
metrics: [default]
sweep:
  snr_db: [10.0, 15.0, 20.0, 25.0]
receivers:
  cma-first:
    type: cma
    textbook: true
    init: [1.0, 0.0, 0.0, 0.0, 0.0]
    taps: 5
    passes: null
    widely_linear: false
    carrier: track
    step: 0.001
    normalized: false
    leakage: 0.0
    super_gaussian: null
  cma-middle:
    type: cma
    textbook: true
    init: [0.0, 0.0, 1.0, 0.0, 0.0]
    taps: 5
    passes: null
    widely_linear: false
    carrier: track
    step: 0.001
    normalized: false
    leakage: 0.0
    super_gaussian: null
  cma-last:
    type: cma
    textbook: true
    init: [0.0, 0.0, 0.0, 0.0, 1.0]
    taps: 5
    passes: null
    widely_linear: false
    carrier: track
    step: 0.001
    normalized: false
    leakage: 0.0
    super_gaussian: null
  volterra-first:
    type: volterra
    textbook: true
    init: [1.0, 0.0, 0.0, 0.0, 0.0]
    taps: 5
    step: 0.001
    filter_step: 0.1
    passes: null
    restart: true
    refine: false
    carrier: track
  volterra-middle:
    type: volterra
    textbook: true
    init: [0.0, 0.0, 1.0, 0.0, 0.0]
    taps: 5
    step: 0.001
    filter_step: 0.1
    passes: null
    restart: true
    refine: false
    carrier: track
  volterra-last:
    type: volterra
    textbook: true
    init: [0.0, 0.0, 0.0, 0.0, 1.0]
    taps: 5
    step: 0.001
    filter_step: 0.1
    passes: null
    restart: true
    refine: false
    carrier: track
  mmse: {type: mmse, taps: 5, widely_linear: true}
