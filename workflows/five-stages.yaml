# MassSpecWavelet's method step by step, with every intermediate saved for inspection.
#
#   msw-flow run five-stages -o out
#   msw-flow run five-stages my_spectra/ -o out
#
# The coefficients are 25 times the size of the spectra. Save only what you need, and the last four
# stages run as one.
inputs:
  simulate: {count: 2, length: 8000}

stages:
  - {id: smoothed, stage: smooth_dwt}
  - {id: coefficients, stage: cwt}
  - {id: maxima, stage: local_maxima}
  - {id: ridges, stage: ridges}
  - {id: peaks, stage: peaks, params: {snr_threshold: 3}}

outputs:
  save: [smoothed, coefficients, maxima, ridges]
