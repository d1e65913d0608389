"""The kernels of method `auto`, which learns peak width and noise from each spectrum.

`detect` takes a `census`, and then one of two routes. A scan whose noise the instrument cut off goes to
`thresholded`. Any other goes through these modules, in this order:

    prepare      takes out `gaps`, `flats` and `spikes`, and sizes single `ions`
    landmarks    finds the peaks that show their own width, and `widths` lays a trend through them
    trace        filters the spectrum at that width
    background   learns `baseline` and `noise`, and `carpet` how much of the noise is weak peaks
    candidates   scores the maxima, and `selection` picks among them
    verdicts     takes the model's `readings` at each, measures them, and applies the last rules
    precision    refines the measured shapes and gives their errors

Both routes end in `echoes`, which finds side lobes and ringing.

Each step is one kernel, with little Python between. Otherwise threads would mostly wait for the GIL.

Words with a meaning of their own:

    sample     One stored value of the spectrum. Widths are FWHM in samples, unless said otherwise.
    point      One place of the grid on which the filters are evaluated: about four to a width.
    cell       Four points in a row, so about one width. Noise and baseline have one value for each.
    landmark   A peak so clear that its width can be measured without knowing anything else.
    live       Said of a sample that was measured, and not put into a gap or a flat stretch.
    clear      Said of a cell with no peak in it. It is *free* if it is live too.
    rise       The matched filter's output above the baseline.
    hat        A Mexican hat filter, or its output. It sees curvature, and so needs no baseline.
    roughness  The variance that single samples would have, were the noise white.
    colour     A filter's variance over what white noise of that roughness would give it.
    grain      The tallest bump that rounding to the digitiser's steps can make.
    carpet     Real peaks so weak and so many that they look like noise.
    score      A z-score: a filter's output over its noise. `limit` is the one that makes a peak.

Each constant says whether it is derived, or tuned and on what:

    simulations  The varied and the reference sets of benchmarks/quality.py.
    edge cases   The inputs of tests/auto/test_auto_edges.py.
    real sets    The instruments' spectra of benchmarks/quality.py; the comment names which.

After changing one, run that benchmark. tests/auto/test_auto_pinned.py will show that the results moved.
"""
