"""The report's sections about the run as a whole: its counts, failures, peaks, quality and parameters."""

from contextlib import suppress
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from msw_flow.engine.registry import find_stage
from msw_flow.errors import ConfigError, InputError
from msw_flow.plots import maps, style
from msw_flow.plots.downsampling import envelope, extent
from msw_flow.plots.html import as_yaml, cards, table, tag
from msw_flow.plots.report.excerpts import Excerpts, joined
from msw_flow.plots.report.figures import Pieces
from msw_flow.plots.report.tables import MOST_ROWS, PEAK_COLUMNS, listed, peak_table
from msw_flow.stages.study.quality import quality as measure_quality
from msw_flow.support import acquisition

_BINS = 600
_TOP = 12
_COUNT = hv.Dimension("peaks", label="Peaks")
_UNLISTED = ("source", "centroided", "points", "mz_min", "mz_max", "base_peak_intensity")


def _chart(title: str, values: Any) -> dict[str, Any]:
    look = {"show_grid": True, "padding": (0.01, 0), "ylim": (0, 1.1 * values.max()), "color": style.INK}
    return style.frame(title, 230) | look


def summary(saved: Excerpts) -> str:
    info = saved.run.info
    counts = info["counts"]
    inputs = info["workflow"]["inputs"]
    source = "Simulated spectra" if isinstance(inputs, dict) else ", ".join(inputs[:3])
    source += f" and {len(inputs) - 3:,} more" if len(inputs) > 3 else ""
    several = len(saved.worked) != 1
    figures = {"spectra processed" if several else "spectrum processed": f"{len(saved.worked):,}"}
    if "peaks" in saved.run:
        figures["peaks"] = f"{counts['peaks']:,}"
    if "peaks" in saved.run and several:
        figures["peaks per spectrum, median"] = f"{saved.worked['peaks'].median():,g}"
        figures["spectra without peaks"] = f"{counts['peakless']:,}"
    for name in saved.made_by("mass_list")[-1:]:
        with suppress(InputError):  # Its own section says what is wrong.
            figures["masses"] = f"{saved.count(name):,}"
    figures["failed inputs"] = f"{counts['failed']:,}"
    figures["run time"] = f"{sum(info['timings']['seconds'].values()):,.1f} s"
    when = info["timings"]["started"][:16].replace("T", " ")
    line = f"{source}. Run on {when} UTC by msw-flow {info['versions']['msw-flow']}."
    return tag("p", line) + _inputs_fault(saved) + cards(figures)


def _inputs_fault(saved: Excerpts) -> str:
    """Said at the top, since whoever reads only the markers should know it too."""
    try:
        doubts = saved.origin.doubts
    except InputError as error:
        return tag("p", f"{error} The saved results are shown, as of the run.", "fault")
    return "".join(tag("p", doubt, "fault") for doubt in doubts)


def failures(saved: Excerpts) -> Pieces:
    faulty = pd.concat([saved.status[saved.status["status"] == kind] for kind in ("failed", "skipped")])
    if len(faulty):
        yield from listed(faulty[["spectrum", "status", "error"]], len(faulty), "spectra.csv")


def peaks(saved: Excerpts) -> Pieces:
    if "peaks" not in saved.run:
        return
    ends = [end for batch in saved.batches("peaks", ["mz"]) for end in batch["mz"].agg(["min", "max"])]
    if not ends:
        yield tag("p", "No peaks were found. The dashboard shows which rule rejects them.", "fault")
        return
    edges = np.linspace(*extent(np.array(ends)), _BINS + 1)
    found = np.zeros(_BINS, int)
    best: list[pd.DataFrame] = []
    for batch in saved.batches("peaks", ["spectrum", "name", "x", "y", "mz", *PEAK_COLUMNS]):
        rank = next(name for name in ("height", "snr", "mz") if name in batch)
        batch["bin"] = np.digitize(batch["mz"], edges[1:-1])
        found += np.bincount(batch["bin"], minlength=_BINS)
        best = [pd.concat([*best, batch]).sort_values(rank, ascending=False).drop_duplicates("bin")[:_TOP]]
    if len(saved.numbers) > 1:
        yield _counts(saved)
        bars = hv.Histogram((edges, found), kdims=style.MZ, vdims=_COUNT)
        look = _chart("Where the peaks of all spectra lie", found)
        yield style.styled(bars, **look, line_color=style.INK, line_width=0.5, tools=["hover"])
    yield tag("p", f"The greatest peaks by {rank}, one for each place on the axis.")
    yield peak_table(best[0], *(("spectrum", "name", "x", "y") if len(saved.numbers) > 1 else ()))


def _counts(saved: Excerpts) -> hv.Scatter:
    x, y = saved.numbers.astype(float), saved.worked["peaks"].to_numpy(float)
    kept = envelope(x, y, None, 1000)
    title = "Peaks in each spectrum"
    title += ": the highest and lowest of each stretch" if len(kept) < len(x) else ""
    dots = hv.Scatter(
        (x[kept], y[kept], saved.worked["name"].to_numpy(object)[kept]), maps.ROW, [_COUNT, "name"]
    )
    tools = style.hover(("spectrum", "@row"), ("name", "@name"), ("peaks", "@peaks"))
    return style.styled(dots, **_chart(title, y), size=6 if len(x) < 200 else 3, tools=tools)


def quality(saved: Excerpts) -> Pieces:
    name = next(iter(saved.made_by("quality")), None)
    if name is None:
        yield tag("p", "The run saved no quality table. Add the stage quality to get one of all spectra.")
        rows = _sample_quality(saved)
        source = f"{saved.share(len(rows))}, as measured for this report. "
        total = len(rows)
        flagged = int((rows["flags"] != "").sum())
    else:
        rows = pd.DataFrame()
        total = flagged = 0
        source = ""
        for batch in saved.batches(name):
            total += len(batch)
            flagged += int((batch["flags"] != "").sum())
            rows = _flagged_first(pd.concat([rows, batch]) if len(rows) else batch)[:MOST_ROWS]
    if total:
        first = f"{flagged:,} of {total:,} are flagged, and come first."
        yield tag("p", source + (first if flagged else "No spectrum is flagged."))
        rows = _flagged_first(rows).drop(columns=[*_UNLISTED, *acquisition.COORDINATES], errors="ignore")
        rows.insert(min(2, rows.shape[1] - 1), "flags", rows.pop("flags"))
        yield from listed(rows, total, f"{name}.parquet")


def _sample_quality(saved: Excerpts) -> pd.DataFrame:
    numbers = [one.number for one in saved.sample]
    # Without their labels: a pixel is shown under another name than the one that its peaks carry.
    peaks = saved.peaks_of(numbers).filter(["spectrum", "mz", "centroid", "snr", "fwhm"])
    local = peaks.assign(spectrum=np.searchsorted(numbers, peaks["spectrum"]))
    return measure_quality(joined(saved.sample), local if "peaks" in saved.run else None).assign(
        spectrum=numbers
    )


def parameters(saved: Excerpts) -> Pieces:
    info = saved.run.info
    rows = []
    for step in info["workflow"]["stages"]:
        rows.append(
            (step["id"], step["stage"], ", ".join(filter(None, step["input"].values())), _changed(step))
        )
    yield table(
        pd.DataFrame(rows, columns=["id", "stage", "input", "method, and what differs from the defaults"])
    )
    workflow = dict(info["workflow"])
    if len(workflow["inputs"]) > 20:
        workflow["inputs"] = [*workflow["inputs"][:20], "... see run.json for the rest"]
    text = tag("pre", as_yaml(workflow)[:100_000])
    yield f"<details><summary>The whole workflow, with every default</summary>{text}</details>"
    yield tag("p", f"Files: {', '.join(info['files'])}.")
    yield tag("p", f"Versions: {', '.join(f'{name} {number}' for name, number in info['versions'].items())}.")


def _flagged_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[np.argsort((rows["flags"] == "").to_numpy(bool), kind="stable")]


def _changed(step: dict[str, Any]) -> str:
    params = step["params"]
    try:
        names = ["method", *find_stage(step["stage"]).parse(params).changed()]
    except ConfigError:  # The stage is of a package that is not installed here.
        names = list(params)
    return ", ".join(f"{name}: {value}" for name, value in params.items() if name in names)
