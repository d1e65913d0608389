# From linear MALDI-TOF spectra to 6,000 bins of 3 Da each, as machine learning on DRIAMS takes them.
#
#   msw-flow run binned plate/ -o out --folder-labels species,isolate
#
# The steps are MALDIquant's, with the settings that are usual for this.
inputs:
  simulate: {count: 4, groups: 2}

stages:
  - {stage: transform, params: {method: sqrt}}
  - {stage: smooth_savgol, params: {window: 21, order: 3}}
  - {stage: remove_baseline, params: {method: snip, half_window: 20, ends: keep}}
  - {stage: normalize, params: {method: area}}  # MALDIquant's "TIC" is the area under the spectrum.
  - {id: matrix, stage: bin_spectra, params: {start: 2000, stop: 20000, step: 3}}

outputs:
  save: [matrix]
