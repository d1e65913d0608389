"""What a report says. Each section gives HTML and plots, of a size that does not grow with the run."""

from collections.abc import Callable, Iterator
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from msw_flow.engine.registry import find_stage
from msw_flow.errors import ConfigError
from msw_flow.plots import maps, style
from msw_flow.plots.downsampling import envelope, extent
from msw_flow.plots.html import as_yaml, cards, counted, table, tag
from msw_flow.plots.report.excerpts import MOST_SPECTRA, Excerpts, joined, spread
from msw_flow.plots.traces import with_peaks
from msw_flow.stages.study.quality import quality

Pieces = Iterator[Any]

_MOST_ROWS = 200
_MOST_CELLS = 30_000_000  # Of the images that are read to choose from.
_MOST_RESULTS = 3  # Of each kind.
_CURVE_COLUMNS = 5000  # A saved page cannot fetch more on zooming.
_BINS = 600
_TOP = 12
_COUNT = hv.Dimension("peaks", label="Peaks")
_PEAK_COLUMNS = ("spectrum", "name", "x", "y", "mz", "centroid", "snr", "height", "fwhm", "area")
_UNLISTED = ("source", "centroided", "points", "mz_min", "mz_max", "base_peak_intensity")


def _listed(rows: pd.DataFrame, total: int, file: str) -> Pieces:
    yield table(rows[:_MOST_ROWS])
    if total > _MOST_ROWS:
        yield tag("p", f"These are {_MOST_ROWS} of {total:,}. All are in {file}.")


def _chart(title: str, values: Any) -> dict[str, Any]:
    look = {"show_grid": True, "padding": (0.01, 0), "ylim": (0, 1.1 * values.max()), "color": style.INK}
    return style.frame(title, 230) | look


class Sections(Excerpts):
    def in_order(self) -> dict[str, Callable[[], Pieces]]:
        return {
            "Failed inputs": self.failures,
            "Spectra": self.spectra,
            "Peaks": self.peaks,
            "Quality": self.quality,
            "Feature matrix": self.matrices,
            "Images": self.images,
            "Parameters": self.parameters,
        }

    def summary(self) -> str:
        info, counts = self.run.info, self.run.info["counts"]
        inputs = info["workflow"]["inputs"]
        source = "Simulated spectra" if isinstance(inputs, dict) else ", ".join(inputs[:3])
        source += f" and {len(inputs) - 3:,} more" if len(inputs) > 3 else ""
        figures = {"spectra processed": f"{len(self.worked):,}"}
        if "peaks" in self.run:
            figures["peaks"] = f"{counts['peaks']:,}"
            figures["peaks per spectrum, median"] = f"{self.worked['peaks'].median():,g}"
            figures["spectra without peaks"] = f"{counts['peakless']:,}"
        figures["failed inputs"] = f"{counts['failed']:,}"
        figures["run time"] = f"{sum(info['timings']['seconds'].values()):,.1f} s"
        when = info["timings"]["started"][:16].replace("T", " ")
        line = f"{source}. Run on {when} UTC by msw-flow {info['versions']['msw-flow']}."
        return tag("p", line) + cards(figures)

    def failures(self) -> Pieces:
        faulty = pd.concat([self.status[self.status["status"] == kind] for kind in ("failed", "skipped")])
        if len(faulty):
            yield from _listed(faulty[["spectrum", "status", "error"]], len(faulty), "spectra.csv")

    def _share(self, count: int) -> str:
        total = len(self.numbers)
        if count < total:
            return f"{count:,} of the {total:,} spectra, evenly spaced"
        return f"All {total:,} spectra" if total > 1 else "The one spectrum"

    def _examples(self) -> dict[int, str]:
        if "peaks" not in self.run or len(self.numbers) <= 3:
            return dict.fromkeys(spread(self.numbers, 3).tolist(), "")
        ranked = self.numbers[np.argsort(-self.worked["peaks"].to_numpy(int))]
        most, typical, fewest = spread(ranked, 3).tolist()
        return {typical: "Typical: ", most: "Most peaks: ", fewest: "Fewest peaks: "}

    def spectra(self) -> Pieces:
        origin, examples = self.origin, self._examples()
        steps = f"Shown after {', '.join(name for name, _ in origin.steps)}. " if origin.steps else ""
        yield tag("p", f"{steps}Drag across a plot to zoom. The dashboard shows any spectrum in full.")
        peaks = self.peaks_of(list(examples))
        for number, role in examples.items():
            one, own = origin.one(number), peaks[peaks["spectrum"] == number]
            index = own["index"].to_numpy()
            # A recalibration moves the peaks' m/z, but not their places in the spectrum.
            if (index < len(one.mz)).all() and np.allclose(one.mz[index], own["mz"], rtol=0.01):
                own = own.assign(mz=one.mz[index])
            found = f", {counted(len(own), 'peak', 'peaks')}" if "peaks" in self.run else ""
            own = own.nlargest(_CURVE_COLUMNS, "snr") if len(own) > _CURVE_COLUMNS else own
            own = own.drop(columns="accepted", errors="ignore")
            yield with_peaks(one, own, f"{role}{one.name}{found}", columns=_CURVE_COLUMNS)
        if len(self.sample) > 1:
            yield maps.gel(joined(self.sample), title=self._share(len(self.sample)))

    def peaks(self) -> Pieces:
        if "peaks" not in self.run:
            return
        ends = [end for batch in self.batches("peaks", ["mz"]) for end in batch["mz"].agg(["min", "max"])]
        if not ends:
            yield tag("p", "No peaks were found. The dashboard shows which rule rejects them.", "fault")
            return
        edges, found = np.linspace(*extent(np.array(ends)), _BINS + 1), np.zeros(_BINS, int)
        best: list[pd.DataFrame] = []
        for batch in self.batches("peaks", _PEAK_COLUMNS):
            rank = next(name for name in ("height", "snr", "mz") if name in batch)
            batch["bin"] = np.digitize(batch["mz"], edges[1:-1])
            found += np.bincount(batch["bin"], minlength=_BINS)
            best = [
                pd.concat([*best, batch]).sort_values(rank, ascending=False).drop_duplicates("bin")[:_TOP]
            ]
        if len(self.numbers) > 1:
            yield self._counts()
            bars = hv.Histogram((edges, found), kdims=style.MZ, vdims=_COUNT)
            look = _chart("Where the peaks of all spectra lie", found)
            yield style.styled(bars, **look, line_color=style.INK, line_width=0.5, tools=["hover"])
        yield tag("p", f"The greatest peaks by {rank}, one for each place on the axis.")
        yield table(best[0].drop(columns="bin"))

    def _counts(self) -> hv.Scatter:
        x, y = self.numbers.astype(float), self.worked["peaks"].to_numpy(float)
        kept, title = envelope(x, y, None, 1000), "Peaks in each spectrum"
        title += ": the highest and lowest of each stretch" if len(kept) < len(x) else ""
        dots = hv.Scatter(
            (x[kept], y[kept], self.worked["name"].to_numpy(object)[kept]), maps.ROW, [_COUNT, "name"]
        )
        tools = style.hover(("spectrum", "@row"), ("name", "@name"), ("peaks", "@peaks"))
        return style.styled(dots, **_chart(title, y), size=6 if len(x) < 200 else 3, tools=tools)

    def _saved(self, kind: str) -> list[str]:
        names = [name for name, result in self.run.info["results"].items() if result["kind"] == kind]
        return names[:_MOST_RESULTS]

    def quality(self) -> Pieces:
        ids = [step["id"] for step in self.run.info["workflow"]["stages"] if step["stage"] == "quality"]
        name = next(
            (name for name, result in self.run.info["results"].items() if result["stage"] in ids), None
        )
        if name is None:
            yield tag("p", "The run saved no quality table. Add the stage quality to get one of all spectra.")
            rows = self._sample_quality()
            source = f"{self._share(len(rows))}, as measured for this report. "
            total, flagged, name = len(rows), int((rows["flags"] != "").sum()), "quality"
        else:
            rows, total, flagged, source = pd.DataFrame(), 0, 0, ""
            for batch in self.batches(name):
                total, flagged = total + len(batch), flagged + int((batch["flags"] != "").sum())
                rows = _flagged_first(pd.concat([rows, batch]) if len(rows) else batch)[:_MOST_ROWS]
        if total:
            first = f"{flagged:,} of {total:,} are flagged, and come first."
            yield tag("p", source + (first if flagged else "No spectrum is flagged."))
            rows = _flagged_first(rows).drop(columns=list(_UNLISTED), errors="ignore")
            rows.insert(min(2, rows.shape[1] - 1), "flags", rows.pop("flags"))
            yield from _listed(rows, total, f"{name}.parquet")

    def _sample_quality(self) -> pd.DataFrame:
        numbers = [one.number for one in self.sample]
        # Without their labels: a pixel is shown under another name than the one that its peaks carry.
        peaks = self.peaks_of(numbers).filter(["spectrum", "mz", "centroid", "snr", "fwhm"])
        local = peaks.assign(spectrum=np.searchsorted(numbers, peaks["spectrum"]))
        return quality(joined(self.sample), local if "peaks" in self.run else None).assign(spectrum=numbers)

    def matrices(self) -> Pieces:
        for name in self._saved("matrix"):
            matrix = self.run[name]
            rows = spread(
                self.numbers if len(matrix) > self.numbers[-1] else range(len(matrix)), MOST_SPECTRA
            )
            size = f"{len(matrix):,} spectra by {matrix.shape[1]:,} features"
            share = f", of which {len(rows)} spectra are shown" if len(rows) < len(matrix) else ""
            yield tag("p", f"{name}: {size}{share}.")
            yield maps.matrix(matrix[rows])

    def images(self) -> Pieces:
        for name in self._saved("images"):
            images = self.run[name]
            _, rows, columns = images.shape
            yield tag(
                "p", f"{name}: {counted(len(images), 'image', 'images')} of {columns} by {rows} pixels."
            )
            some = spread(range(len(images)), max(_MOST_CELLS // max(rows * columns, 1), 6))
            plots = maps.image(images[some].compute())
            yield from plots.values() if isinstance(plots, hv.Layout) else [plots]

    def parameters(self) -> Pieces:
        info, rows = self.run.info, []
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
        yield tag(
            "p", f"Versions: {', '.join(f'{name} {number}' for name, number in info['versions'].items())}."
        )


def _flagged_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[np.argsort((rows["flags"] == "").to_numpy(bool), kind="stable")]


def _changed(step: dict[str, Any]) -> str:
    params = step["params"]
    try:
        names = ["method", *find_stage(step["stage"]).parse(params).changed()]
    except ConfigError:  # The stage is of a package that is not installed here.
        names = list(params)
    return ", ".join(f"{name}: {value}" for name, value in params.items() if name in names)
