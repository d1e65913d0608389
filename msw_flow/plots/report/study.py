"""The report's sections about a study or an image: its samples, markers, images, and the checks on them."""

import holoviews as hv
import numpy as np
import pandas as pd

from msw_flow.errors import ConfigError
from msw_flow.plots import checks, maps, runs, samples
from msw_flow.plots.html import as_numbers, counted, tag
from msw_flow.plots.report.excerpts import MOST_SPECTRA, Excerpts
from msw_flow.plots.report.figures import Pieces, Row
from msw_flow.plots.report.tables import MOST_ROWS, listed
from msw_flow.plots.saved import spread

_MOST_RESULTS = 3  # Of each kind, and labels whose markers are shown.
_MOST_DOTS = 1000  # In a plot that has one for each sample.
_MOST_MATCHES = 10_000
_MOST_VALUES = 10_000_000  # Of the matrix, for the principal components.
_TOP_MARKERS = 6
_LISTED_MARKERS = 50
_MARKER_COLUMNS = ("mz", "q_value", "log2_fold_change", "effect_size", "highest_in", "lowest_in", "in_blank")


def _measured_rows(saved: Excerpts, count: int, most: int) -> np.ndarray:
    """Evenly spaced rows of a matrix. If it has one for each spectrum, those that failed are left out."""
    by_spectrum = count == saved.status["spectrum"].count()
    return spread(saved.numbers if by_spectrum else range(count), most)


def similarity(saved: Excerpts) -> Pieces:
    matrix = saved.samples
    if matrix is None or saved.of_kind("images"):
        return
    by = next((name for name in saved.factors if name in matrix.coords), None)
    most = max(min(_MOST_DOTS, _MOST_VALUES // max(matrix.shape[1], 1)), samples.FEWEST_SAMPLES)
    some = matrix[_measured_rows(saved, len(matrix), most)].compute()
    leaves = some[spread(range(len(some)), MOST_SPECTRA)]
    try:
        plots = [samples.pca(some, by=by, title="Principal components")]
        share = f" of {len(leaves)} samples, evenly spaced" if len(leaves) < len(matrix) else ""
        plots.append(samples.dendrogram(leaves, by=by, title=f"Clustering{share}"))
    except ConfigError:  # There are too few to compare.
        return
    merged = (
        ", with replicates merged" if "replicates" in matrix.coords and matrix["replicates"].max() > 1 else ""
    )
    shown = f", of which {len(some):,} are shown" if len(some) < len(matrix) else ""
    method = "Both plots compare the square roots of each feature's share of its sample, and use no label."
    yield tag("p", f"{len(matrix):,} samples by {matrix.shape[1]:,} features{merged}{shown}. {method}")
    yield from plots


def markers(saved: Excerpts) -> Pieces:
    for name in saved.made_by("find_markers")[-1:]:
        tested = saved.run[name]["label"].unique().tolist()
        if saved.samples is None or not tested:
            return
        rows = spread(range(len(saved.samples)), _MOST_DOTS)
        for factor in tested[:_MOST_RESULTS]:
            ranked = saved.markers(factor)
            if ranked.empty:
                continue
            found = int(ranked["significant"].sum())
            verb = "follow" if ranked["test"].iloc[0] == "trend" else "differ by"
            yield tag("h3", factor)
            verdict = f"{found:,} of {len(ranked):,} features {verb} {factor} significantly."
            caution = "" if found else " The best are shown all the same, and may well be chance."
            yield tag("p", f"{verdict}{caution} A dot is a sample, and a bar its group's median.")
            yield Row(runs.marker_plots(saved, factor, _TOP_MARKERS, rows))
            best = ranked[:_LISTED_MARKERS]
            best = best.assign(mz=as_numbers(saved.features["text"][best["place"]], best))
            best = best if best["in_blank"].any() else best.drop(columns="in_blank")
            best = best.filter(_MARKER_COLUMNS).rename(columns={"mz": "m/z"})  # A centroid, not a grid point.
            yield from listed(best, len(ranked), f"{name}.csv")


def calibration(saved: Excerpts) -> Pieces:
    for name in saved.made_by("match_calibrants")[-1:]:
        references = len(saved.rows_of(name, saved.numbers[:1]))
        numbers = spread(saved.numbers, max(_MOST_MATCHES // max(references, 1), 1))
        matches = saved.rows_of(name, numbers)
        used = matches[matches["used"].to_numpy(bool)]
        if used.empty:
            yield tag(
                "p", "No reference mass was matched, so the spectra are as they were measured.", "fault"
            )
            return
        before, after = used[["error_ppm", "residual_ppm"]].abs().median()
        text = f"{saved.share(len(numbers))}, against {counted(references, 'mass', 'masses')}. "
        text += f"The median error is {before:.3g} ppm before the correction, and {after:.3g} ppm after it."
        if missed := len(numbers) - used["spectrum"].nunique():
            text += f" {counted(missed, 'spectrum', 'spectra')} matched too few, and stayed as measured."
        yield tag("p", text)
        yield checks.calibration(matches, "Mass errors")


def replicates(saved: Excerpts) -> Pieces:
    for name in saved.made_by("replicate_agreement")[-1:]:
        rows = saved.run[name].dropna(subset="agreement")
        if rows.empty:
            return
        outliers = rows[rows["outlier"].to_numpy(bool)].sort_values("agreement")
        whose = counted(rows["sample"].nunique(), "sample", "samples")
        text = f"{len(rows):,} spectra are replicates of {whose}. "
        text += f"Their median correlation is {rows['agreement'].median():.3f}, "
        yield tag("p", text + f"with {counted(len(outliers), 'outlier', 'outliers')}.")
        shown = pd.concat([rows.iloc[spread(range(len(rows)), _MOST_DOTS)], outliers[:MOST_ROWS]])
        yield checks.replicates(shown[~shown.index.duplicated()], "Agreement of replicates")
        if len(outliers):
            yield from listed(
                outliers.filter(["spectrum", "name", "sample", "agreement"]), len(outliers), f"{name}.csv"
            )


def matrices(saved: Excerpts) -> Pieces:
    names = saved.of_kind("matrix")
    unmerged = [name for name in names if name not in saved.made_by("merge_replicates")]
    for name in (unmerged or names)[:_MOST_RESULTS]:
        matrix = saved.array(name)
        rows = _measured_rows(saved, len(matrix), MOST_SPECTRA)
        share = f", of which {len(rows)} are shown" if len(rows) < len(matrix) else ""
        yield tag("p", f"{name}.zarr has {len(matrix):,} spectra by {matrix.shape[1]:,} features{share}.")
        if matrix.size:
            by = next((factor for factor in saved.factors if factor in matrix.coords), None)
            yield maps.matrix(matrix[rows], by=by)


def images(saved: Excerpts) -> Pieces:
    for name in saved.of_kind("images")[:_MOST_RESULTS]:
        stack = saved.images(name)
        count, rows, columns = stack.shape
        chosen = (
            " Shown are those with the clearest patterns, and then the most intense."
            if count > maps.SHOWN_IMAGES
            else ""
        )
        yield tag(
            "p", f"{name}.zarr has {counted(count, 'image', 'images')} of {columns} by {rows} pixels.{chosen}"
        )
        if stack.size:
            plots = maps.image(runs.some_images(stack))
            yield from plots.values() if isinstance(plots, hv.Layout) else [plots]
