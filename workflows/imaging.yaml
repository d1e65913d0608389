# From an imzML image to a picture of each compound, the mean spectrum, and a centroided copy as imzML.
#
#   msw-flow run imaging section.imzML -o out
#
# Compounds too faint for one pixel are found in patches of 5 by 5. For finer structures: --set patch=3
# To keep only what is detected in many pixels: --set min_frequency=0.05
inputs:
  simulate: {image: [16, 12]}

stages:
  - {id: design, stage: study_design}
  - {stage: normalize, params: {method: rms}}
  - {id: peaks, stage: detect_peaks}
  - {id: axis, stage: common_axis}

  - {id: features, stage: find_features, params: {tolerance: auto}}
  - {id: matrix, stage: feature_matrix, params: {fill: spectra}}
  - {id: images, stage: feature_images}

  - {id: means, stage: pool_spectra}
  - {id: mean_peaks, stage: detect_peaks, input: means}

outputs:
  save: [features, matrix, images, means, mean_peaks]
  formats: [imzml, tiff, png]

execution:
  chunk_memory: 256  # Chunks as large as detection alone would have. Their arrays take about 50 MB.
