"""One spectrum as the layers of a plot: its curve, the marks on its peaks, and its isotope envelopes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from msw_flow.kernels.jit import Floats
from msw_flow.plots import peak_labels, style
from msw_flow.plots.downsampling import envelope, extent, nearest
from msw_flow.plots.peak_status import PEAK, colors, verdicts
from msw_flow.plots.selection import no_peaks
from msw_flow.plots.style import styled
from msw_flow.stages.inputs import numbers

INTENSITY = hv.Dimension("intensity", label="Intensity")
HOVERED = ("centroid", "snr", "height", "fwhm", "area", "scale")
_HOVERED_IF_KNOWN = ("centroid_error", "charge", "isotope", "monoisotopic_mz")
_PLACES = ("centroid", "mz", "monoisotopic_mz")
_CHARGE_COLORS = ("#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#8c6bb1", "#8c6d31", "#616e7c", "#a6b81f")
_CROWD = 300  # Peaks.


def curve(x: Floats, y: Floats, window: Any, axis: hv.Dimension, label: str = "", **options: Any) -> hv.Curve:
    """A line with the detail that `window` needs."""
    kept = envelope(x, y, window, options.pop("columns", style.COLUMNS), options.pop("log", False))
    element = hv.Curve((x[kept], y[kept]), axis, INTENSITY, label=label)
    return styled(element, **{"color": style.INK, "line_width": 1} | options)


def marks_table(table: pd.DataFrame, x: Floats, y: Floats) -> pd.DataFrame:
    """What a plot shows of each peak: its place on the curve, its figures and its verdict."""
    mz = table["mz"].to_numpy(float)
    columns = {"mz": mz, "intensity": y[nearest(x, mz)] if len(x) else np.full(len(mz), np.nan)}
    columns |= {name: numbers(table, name) for name in (*HOVERED, *_HOVERED_IF_KNOWN) if name in table}
    return pd.DataFrame(columns | {"verdict": verdicts(table)})


def _hover(marks: pd.DataFrame) -> Any:
    """The centroid comes first. `mz` is only the nearest point of the axis, and is left out beside it."""
    place = "centroid" if "centroid" in marks else "mz"
    names = [place, "intensity", *HOVERED[1:], *_HOVERED_IF_KNOWN, "verdict"]
    rows = [(name, f"@{name}{style.MZ_FORMAT if name in _PLACES else ''}") for name in names if name in marks]
    return style.hover(*rows)


def markers(marks: pd.DataFrame, axis: hv.Dimension, label: str = "", **options: Any) -> hv.Scatter:
    element = hv.Scatter(marks, axis, [INTENSITY, *marks.columns[2:]], label=label)
    return styled(element, **{"line_color": None} | options, tools=_hover(marks))


def _lines(marks: pd.DataFrame, floor: float, axis: hv.Dimension, label: str, color: str) -> hv.Segments:
    ends = marks.assign(foot_mz=marks["mz"], foot=floor)
    element = hv.Segments(ends, [axis, INTENSITY, "foot_mz", "foot"], list(marks.columns[2:]), label=label)
    return styled(element, color=color, line_width=1.2, tools=_hover(marks))


def charge_text(charge: float) -> str:
    """A charge as spectrometrists write it.

    >>> charge_text(2), charge_text(-1)
    ('2+', '1-')
    """
    return f"{abs(charge):.0f}{'-' if charge < 0 else '+'}"


@dataclass(frozen=True, eq=False)
class Trace:
    """A curve with its peaks. `x` ascends. One that is `mirrored` has its `y` negated already."""

    x: Floats
    y: Floats
    name: str = ""
    peaks: pd.DataFrame = field(default_factory=no_peaks)
    color: str | None = None  # By default, the plot chooses.
    width: float = 1
    mirrored: bool = False

    @cached_property
    def marks(self) -> pd.DataFrame:
        """A row for each of `peaks`, numbered from 0."""
        return marks_table(self.peaks, self.x, self.y)

    @property
    def crowded(self) -> bool:
        """Whether its marks would hide the curve, unless they are small and lie beneath it."""
        return len(self.peaks) > _CROWD

    def mark_layers(self, kind: str, axis: hv.Dimension, color: str | None) -> list[hv.Element]:
        """The peaks as "points" or "lines", in `color` or else in that of their verdicts."""
        if kind == "none":
            return []
        layers = []
        palette = colors(self.peaks) | ({PEAK: color} if color else {})
        for verdict, rows in self.marks.groupby("verdict"):
            label = str(verdict) if "accepted" in self.peaks and not color else ""
            if kind == "lines":
                floor = extent(self.y)[self.mirrored]
                layers.append(_lines(rows, floor, axis, label, palette[str(verdict)]))
            else:
                size = 3.5 if self.crowded else 4.5 if verdict == PEAK else 4
                layers.append(markers(rows, axis, label, color=palette[str(verdict)], size=size))
        return layers

    @cached_property
    def _isotopes(self) -> pd.DataFrame:
        """The marks that lie in an envelope, by envelope and m/z, with the `top` of each."""
        marks = self.marks.assign(
            envelope=numbers(self.peaks, "envelope"), charge=numbers(self.peaks, "charge")
        )
        marks = marks.dropna(subset=["envelope", "charge"]).sort_values(["envelope", "mz"])
        top = marks.groupby("envelope")["intensity"].transform("min" if self.mirrored else "max")
        return marks.assign(top=top, first=~marks["envelope"].duplicated())

    @cached_property
    def _envelope_lines(self) -> pd.DataFrame:
        rows = self._isotopes
        before = rows.shift()
        return rows[["mz", "intensity", "charge"]].assign(
            from_mz=rows["mz"].where(rows["first"], before["mz"]),
            from_intensity=rows["top"].where(rows["first"], before["intensity"]),
        )

    def envelopes(self, axis: hv.Dimension, charge: float | None = None) -> hv.Segments:
        """A line over the isotopes of each envelope, that ends under its label: of one charge, or of all."""
        lines = self._envelope_lines
        dimensions = [axis, INTENSITY, "from_mz", "from_intensity"]
        if charge is None:
            return styled(hv.Segments(lines, dimensions, []), color=_CHARGE_COLORS[0], line_width=1.2)
        named = 1 < len(self.charges) <= len(_CHARGE_COLORS)  # The labels tell the charge in any case.
        element = hv.Segments(
            lines[lines["charge"] == charge], dimensions, [], label=charge_text(charge) if named else ""
        )
        color = _CHARGE_COLORS[int(abs(charge) - 1) % len(_CHARGE_COLORS)]
        return styled(element, color=color, line_width=1.2, alpha=0.8, muted_alpha=0.1, show_legend=True)

    @property
    def charges(self) -> list[float]:
        return sorted(set(self._isotopes["charge"]), key=abs)

    def _label_texts(self, mz: Floats) -> list[str]:
        """The m/z; the charge, once for each envelope; and the compound, if `annotate_peaks` named one."""
        steps = np.gradient(self.x)[nearest(self.x, mz)] if len(self.x) > 1 else np.nan
        texts = peak_labels.written(mz, peak_labels.errors(self.peaks, steps))
        charges = numbers(self.peaks, "charge").copy()
        charges[self._isotopes.index[~self._isotopes["first"]]] = np.nan
        isotopes = numbers(self.peaks, "isotope")
        for row in np.flatnonzero(np.isfinite(charges)).tolist():
            # Where the monoisotopic peak was not seen, the first one must not pass for it.
            isotope = f", M+{isotopes[row]:.0f}" if isotopes[row] > 0 else ""
            texts[row] += f" ({charge_text(charges[row])}{isotope})"
        if "compound" in self.peaks:
            for row, name in enumerate(self.peaks["compound"].fillna("")):
                texts[row] += f" {style.short(name)}".rstrip()
        return texts

    def label_candidates(self) -> pd.DataFrame:
        """A row for `PeakLabels` for each peak. The first of an envelope speaks for all of it."""
        mz = peak_labels.places(self.peaks)
        intensity = self.marks["intensity"].to_numpy()
        # By height where it is known: a small peak on a high baseline must not outrank a great one.
        strength = np.nan_to_num(
            numbers(self.peaks, "height") if "height" in self.peaks else np.abs(intensity)
        )
        rows = pd.DataFrame(
            {"mz": mz, "intensity": intensity, "text": self._label_texts(mz), "strength": strength}
        )
        rows["reach"] = np.nan_to_num(numbers(self.peaks, "fwhm")) / 2
        isotopes = self._isotopes
        if len(isotopes):
            heads = isotopes.index[isotopes["first"]]
            greatest = rows["strength"][isotopes.index].groupby(isotopes["envelope"]).transform("max")
            rows.loc[heads, "strength"] = np.nextafter(greatest[heads], np.inf)
            rows.loc[heads, "intensity"] = isotopes["top"][heads]
        return rows[self.marks["verdict"] == PEAK]
