# From the spectra of a study to its features, a complete matrix, merged samples and their markers.
#
#   msw-flow run cohort plate/ -o out --folder-labels species,isolate
#   msw-flow run cohort plate/ -o out --sample-sheet samples.csv
#
# out/design.csv shows how the labels were understood. To correct it: --set sample=patient --set compare=dose
# To calibrate on known masses, add: --set "calibrants=[5734.5, 8565.8, 12361.0]"
inputs:
  simulate: {count: 12, length: 10000, groups: 2, drift_ppm: 400}

stages:
  - {id: design, stage: study_design}

  # Heights are measured above the baseline anyway, and removing it first would cut into broad peaks.
  - normalize
  - {id: detected, stage: detect_peaks}
  - {id: axis, stage: common_axis}

  # Align on the peaks that most spectra have.
  - {id: common, stage: group_peaks, params: {tolerance: auto, min_frequency: 0.7}}
  - {id: matches, stage: match_calibrants, params: {tolerance: auto, min_matches: 3}}
  - {id: aligned, stage: recalibrate}
  - {id: aligned_peaks, stage: recalibrate_peaks}

  - {id: features, stage: find_features, params: {tolerance: auto}}
  - {id: peaks, stage: assign_peaks}
  - {id: matrix, stage: feature_matrix, params: {value: height, fill: spectra}}
  - {id: quality, stage: quality, input: spectra}

  - {id: replicates, stage: replicate_agreement}
  - {id: markers, stage: find_markers}
  - {id: samples, stage: merge_replicates}

  - {id: means, stage: pool_spectra, input: aligned}
  - {id: mean_peaks, stage: detect_peaks, input: means}

outputs:
  save: [design, common, matches, features, matrix, quality, replicates, samples, markers, means, mean_peaks]
  formats: [cells]
