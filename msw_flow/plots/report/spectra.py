"""The report's sections that show spectra: means, examples, mass lists and fits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from msw_flow.plots import maps, peak_labels, style
from msw_flow.plots.averaging import mean_of, peaks_of_mean
from msw_flow.plots.fits import fit_plots
from msw_flow.plots.groups import groups_of
from msw_flow.plots.html import as_numbers, counted, tag
from msw_flow.plots.report.excerpts import Excerpts, joined
from msw_flow.plots.report.figures import Excerpt, Pieces, Zoomable
from msw_flow.plots.report.tables import MOST_ROWS, listed, peak_table
from msw_flow.plots.runs import lanes
from msw_flow.plots.saved import on_axis_of, spread
from msw_flow.plots.spectra import MOST_TRACES, plot_of
from msw_flow.plots.style import MZ
from msw_flow.plots.traces import Trace

# Points in the page, at one or two bytes each.
_MEAN_POINTS = 600_000
_EXAMPLE_POINTS = 500_000
_MOST_MARKS = 5000
_MOST_FACTORS = 2
_MOST_LANES = 6
_TOP = 15
_FIT_WIDTHS = 8  # FWHM of spectrum that are shown to either side of a fitted cluster.
_MASS_COLUMNS = ("monoisotopic_mz", "charge", "neutral_mass", "intensity", "score", "isotopes", "compound")
_THINNED = "This is too long to hold whole: the highest peaks have every point, and the rest its outline."


def _zoomable(traces: list[Trace], points: int, **look: str) -> Pieces:
    plot = plot_of(traces, MZ, **look)  # type: ignore[arg-type]
    # Unlike groups would hide one another. Doses are best compared on one axis.
    apart = 2 < len(traces) <= _MOST_LANES and not style.is_series([trace.name for trace in traces])
    piece = Zoomable(lanes(plot) if apart else [plot], points)
    yield piece
    if piece.thinned:
        yield tag("p", _THINNED)


def _highest(peaks: pd.DataFrame, most: int) -> pd.DataFrame:
    rank = next(name for name in ("height", "snr", "mz") if name in peaks)
    return peaks.sort_values(rank, ascending=False, kind="stable")[:most]


def _saved_means(saved: Excerpts) -> Pieces:
    sizes = pd.Series([mean.factor for mean in saved.mean_rows]).value_counts(sort=False)
    factors = sorted((factor for factor in sizes.index if factor), key=sizes.get)
    shown = factors[:1] + [factor for factor in factors[1:_MOST_FACTORS] if sizes[factor] <= MOST_TRACES]
    if "" in sizes and (sizes[""] > 1 or not shown):  # The blanks beside the batch, or the batch alone.
        shown.append("")
    for factor in shown:
        traces = saved.mean_traces(factor, MOST_TRACES)
        title = f"Mean by {factor}" if factor else "Mean spectrum"
        title += f": the first {len(traces)} of {sizes[factor]}" if len(traces) < sizes[factor] else ""
        marks = "points" if len(traces) == 1 else "none"
        yield from _zoomable(traces, _MEAN_POINTS // len(shown), title=title, by=factor, marks=marks)
    batch = saved.mean_traces("" if "" in sizes else shown[0], MOST_TRACES)
    whose = "the means" if batch[1:] else "the mean of all spectra"
    peaks = pd.concat([trace.peaks.assign(mean=trace.name) for trace in batch], ignore_index=True)
    if len(peaks):
        yield tag("p", f"The highest of {counted(len(peaks), 'peak', 'peaks')} in {whose}.")
        yield peak_table(_highest(peaks, _TOP), *["mean"] * (len(batch) > 1))


def _means_of_sample(saved: Excerpts, factor: str) -> Pieces:
    numbers = [one.number for one in saved.sample]
    groups = groups_of(saved.origin.labels[factor][numbers], factor)
    peaks = saved.peaks_of(numbers)
    curves = [on_axis_of(one, peaks[peaks["spectrum"] == one.number]).curve() for one in saved.sample]
    features = saved.features.filter(["mz", "fwhm"])
    detection = {name: value for name, value in saved.origin.detection.items() if name != "keep_rejected"}
    traces = []
    for code, name in enumerate(groups.levels[:MOST_TRACES]):
        x, y = mean_of([curves[row] for row in np.flatnonzero(groups.codes == code)])
        own = features if len(features) else _highest(peaks_of_mean(x, y, detection), _MOST_MARKS)
        traces.append(Trace(x, y, name, own))
    yield tag("p", f"The run saved no mean spectra. {saved.share(len(numbers))}, averaged for this report.")
    yield from _zoomable(traces, _MEAN_POINTS, title=f"Mean by {factor}", by=factor, marks="none")


def means(saved: Excerpts) -> Pieces:
    if saved.mean_rows:
        yield tag("p", "Drag across a plot to zoom, which brings more labels.")
        yield from _saved_means(saved)
        return
    for name in saved.of_kind("peaks", averaged=True)[-1:]:
        yield tag("p", f"The highest peaks of {name}. Add the mean's id to outputs.save to see it drawn.")
        yield peak_table(_highest(saved.run[name], _TOP), "name")
    for factor in [name for name in saved.factors if name in saved.worked][:1]:
        yield from _means_of_sample(saved, factor)


def _roles(saved: Excerpts) -> dict[int, str]:
    """The spectra to show, and why each was chosen."""
    if "peaks" not in saved.run or len(saved.numbers) <= 3:
        return dict.fromkeys(spread(saved.numbers, 3).tolist(), "")
    ranked = saved.numbers[np.argsort(-saved.worked["peaks"].to_numpy(int))]
    most, typical, fewest = spread(ranked, 3).tolist()
    return {typical: "Typical: ", most: "Most peaks: ", fewest: "Fewest peaks: "}


def examples(saved: Excerpts) -> Pieces:
    origin = saved.origin
    roles = _roles(saved)
    steps = f"Shown after {', '.join(name for name, _ in origin.steps)}. " if origin.steps else ""
    others = " The dashboard shows the other spectra." if len(roles) < len(saved.numbers) else ""
    yield tag("p", f"{steps}Drag across a plot to zoom.{others}")
    peaks = saved.peaks_of(list(roles))
    for number, role in roles.items():
        trace = saved.trace(origin.one(number), peaks)
        found = f", {counted(len(trace.peaks), 'peak', 'peaks')}" if "peaks" in saved.run else ""
        trace = replace(trace, peaks=_highest(trace.peaks, _MOST_MARKS))
        yield from _zoomable([trace], _EXAMPLE_POINTS // len(roles), title=f"{role}{trace.name}{found}")
    if len(saved.sample) > 1:
        batch = joined(saved.sample)
        by = next((name for name in saved.factors if name in origin.labels), None)
        if by:
            numbers = [one.number for one in saved.sample]
            batch = batch.assign_coords({by: ("spectrum", origin.labels[by][numbers])})
        yield maps.gel(batch, by=by, title=saved.share(len(saved.sample)))


def masses(saved: Excerpts) -> Pieces:
    for name in saved.made_by("mass_list")[-1:]:
        total = saved.count(name)
        if not total:
            yield tag("p", "No isotope envelope was found. Isotopes must be resolved, as in reflector mode.")
            return
        roles = {} if saved.of_kind("peaks", averaged=True).count(name) else _roles(saved)
        rows = saved.rows_of(name, list(roles)) if roles else saved.run[name]
        best = rows.nlargest(MOST_ROWS, "intensity").sort_values(["spectrum", "monoisotopic_mz"])
        whose = "the spectra above" if len(roles) > 1 else "the spectrum above" if roles else "the means"
        which = "Those" if len(best) == len(rows) else "The most intense"
        yield tag("p", f"{counted(total, 'isotope envelope', 'isotope envelopes')}. {which} of {whose}:")
        errors = peak_labels.errors(best)
        for column, scale in (("monoisotopic_mz", 1), ("neutral_mass", best["charge"].abs().to_numpy(float))):
            best[column] = as_numbers(peak_labels.written(best[column].to_numpy(float), errors * scale), best)
        labels = ["name"] if len(saved.numbers) > 1 else []
        yield from listed(best.filter([*_MASS_COLUMNS, *labels]), total, f"{name}.csv")


def fitted(saved: Excerpts) -> Pieces:
    name = saved.peaks_with("fit_status")
    if name is None:
        return
    counts = pd.Series(dtype=int)
    for batch in saved.batches(name, ["fit_status"]):
        counts = counts.add(batch["fit_status"].value_counts(), fill_value=0)
    if len(counts):
        yield tag(
            "p", f"Peaks by fit_status: {', '.join(f'{n:,.0f} {status}' for status, n in counts.items())}."
        )
    for number in list(_roles(saved))[:1]:
        peaks = saved.rows_of(name, [number])
        drawn = peaks[peaks["fit_status"].isin(["fitted", "added"])]
        if drawn.empty:
            return
        # The overlap that matters most is the one whose second peak is the highest.
        ranked = drawn.sort_values("height", ascending=False)
        best = pd.concat([ranked[ranked["cluster"].duplicated()], ranked]).iloc[0]
        window = (best["mz"] - _FIT_WIDTHS * best["fwhm"], best["mz"] + _FIT_WIDTHS * best["fwhm"])
        one = on_axis_of(saved.origin.one(number), peaks)
        yield Excerpt(fit_plots(one, peaks, mz_range=window, title=f"An example from {one.name}"))
