"""`write_report`: one HTML file about a run, with everything that it needs inside."""

import json
import os
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Any

from bokeh.embed import json_item
from bokeh.resources import Resources

from msw_flow.errors import ConfigError, MswFlowError, MswFlowWarning
from msw_flow.export.lists import creating
from msw_flow.plots.html import tag
from msw_flow.plots.report import overview, spectra, study
from msw_flow.plots.report.excerpts import Excerpts
from msw_flow.plots.report.figures import Row, figure_of
from msw_flow.results import Run, open_run
from msw_flow.support.run_format import RECORD

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>msw-flow report</title><link rel="icon" href="data:,"><style>{css}</style></head>
<body><h1>msw-flow report</h1>{summary}<nav>{links}</nav>
{body}
<script type="application/json" id="plots">{plots}</script>
<script>{bokeh}</script>
<script>Bokeh.set_log_level("warn");
for (const item of JSON.parse(document.getElementById("plots").textContent))
  Bokeh.embed.embed_item(item)</script>
</body></html>
"""

# What answers the study's question comes first, and then the evidence that it can be trusted.
# A section with nothing to show for this run is left out.
_SECTIONS = {
    "Failed inputs": overview.failures,
    "Mean spectra": spectra.means,
    "Images": study.images,
    "Samples": study.similarity,
    "Markers": study.markers,
    "Spectra": spectra.examples,
    "Mass lists": spectra.masses,
    "Fitted peaks": spectra.fitted,
    "Peaks": overview.peaks,
    "Calibration": study.calibration,
    "Replicates": study.replicates,
    "Quality": overview.quality,
    "Feature matrix": study.matrices,
    "Parameters": overview.parameters,
}


def write_report(
    run: Run | str | os.PathLike[str], path: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write one HTML file about a run, or a run's folder. It opens offline, and is small for any run.

    Spectra are read again from the run's inputs. If those are gone or have changed, the report says so and
    shows the rest.

    Parameters
    ----------
    run
        A finished run, or its folder.
    path
        The file to write.
    overwrite
        Replace a file that is there.

    Returns
    -------
    The path.

    Examples
    --------
    >>> msw_flow.write_report("results", "report.html")  # doctest: +SKIP
    """
    run, path = run if isinstance(run, Run) else open_run(run), Path(path)
    results = {RECORD, *(name for name in run.info["files"] if not name.endswith(".html"))}
    if path.name in results and path.parent.resolve() == run.folder.resolve():
        raise ConfigError(f"{path} is one of the run's results. Choose another name.")
    with creating(path, overwrite=overwrite) as (file,), warnings.catch_warnings():
        warnings.simplefilter("ignore", MswFlowWarning)  # The run has given them.
        file.write(_page(Excerpts(run)).encode(errors="replace"))
    return path


def _page(saved: Excerpts) -> str:
    plots: list[Any] = []
    links: list[str] = []
    body: list[str] = []

    def placed(piece: Any) -> str:
        if isinstance(piece, str):
            return piece
        if isinstance(piece, Row):
            return f"<div class=row>{''.join(map(placed, piece.plots))}</div>"
        figure = figure_of(piece)
        name = f"plot-{len(plots)}"
        plots.append(json_item(figure) | {"target_id": name})
        return f"<div id={name} class={'tile' if getattr(figure, 'frame_width', None) else 'plot'}></div>"

    for title, section in _SECTIONS.items():
        pieces = []
        try:
            for piece in section(saved):
                pieces.append(placed(piece))
        except Exception as error:  # A damaged store raises anything, and a finished run waits on its report.
            cause = error if isinstance(error, MswFlowError) else f"{type(error).__name__}: {error}"
            pieces.append(tag("p", f"This cannot be shown in full. {cause}", "fault"))
        if pieces:
            links.append(f"<a href=#section-{len(body)}>{title}</a>")
            body.append(f"<section id=section-{len(body)}><h2>{title}</h2>{''.join(pieces)}</section>")
    return _PAGE.format(
        css=files("msw_flow.plots.report").joinpath("report.css").read_text(),
        summary=overview.summary(saved),
        links="".join(links),
        body="\n".join(body),
        plots=json.dumps(plots, separators=(",", ":")).replace("<", "\\u003c"),  # No name can end the script.
        bokeh=Resources(mode="inline", components=["bokeh"]).js_raw[0],
    )
