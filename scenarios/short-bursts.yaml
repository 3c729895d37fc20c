# Short bursts: ACMA against CMA and SEA over the burst's length, 4 QPSK sources on 4 sensors.
trials: 200
sources: {count: 4, modulation: qpsk}
channel: {type: array, sensors: 4, angles_deg: [-45, -10, 15, 50]}
sweep:
  snr_db: [25]
  symbols: [24, 40, 60, 100, 200, 400]
receivers:                      # acma and mmse are scored on all sources, cma and sea on one
  acma: {taps: 1}
  cma: {taps: 1}
  causal-cma: {type: cma, taps: 1, passes: 1}
  sea: {taps: 1}
  mmse: {taps: 1}
