# From reflector MALDI spectra of digests to mass lists for a peptide mass fingerprint search.
#
#   msw-flow run fingerprint my_spectra/ -o out
#
# out/masses.csv has every ion, and out/masses_txt/ a list for each spectrum to paste into a search engine.
# For other molecules than peptides, add: --set composition=glycan
inputs:
  simulate: {count: 2, kind: reflector, peaks: 40}

stages:
  - {id: detected, stage: detect_peaks}
  - {id: peaks, stage: deisotope}
  - {id: masses, stage: mass_list}

outputs:
  save: [peaks, masses]
  formats: [txt]
