# A spectral null: what decision feedback and a trellis gain over any linear equalizer.
symbols: 5000
trials: 100
sources: {modulation: bpsk}
channel: {type: proakis-b}
sweep:
  ebn0_db: {start: 0, stop: 14, step: 2}
receivers:
  cma: {taps: 21}
  blind-dfe: {taps: 21}
  lms: {taps: 21, training: 500}
  mmse: {taps: 21}
  mmse-dfe: {taps: 21}
  mlse: {}
