# A strict and a sensitive detector on one wavelet transform, which is computed once.
#
#   msw-flow run two-detectors -o out
#   msw-flow run two-detectors my_spectra/ -o out
inputs:
  simulate: {count: 4, length: 8000}

stages:
  - {id: coefficients, stage: cwt}

  - {id: strong_maxima, stage: local_maxima, input: coefficients}
  - {id: strong_ridges, stage: ridges}
  - {id: strict, stage: peaks, params: {snr_threshold: 5, include_nearby: false}}

  - {id: all_maxima, stage: local_maxima, input: coefficients, params: {relative_amplitude: 0.001}}
  - {id: all_ridges, stage: ridges}
  - {id: sensitive, stage: peaks, params: {snr_threshold: 2, min_ridge_scale: 12}}

outputs:
  peaks: strict
  save: [sensitive]
