"""Working a page as a user does, and reading what the browser really painted."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import combinations

import numpy as np

COMMAND = [sys.executable, "-m", "msw_flow"]

# Bokeh paints its text on canvases. This keeps each canvas's text, with its box, until that is cleared.
RECORDER = """
const context = CanvasRenderingContext2D.prototype, {fillText, clearRect} = context
context.clearRect = function(...box) { this.canvas.texts = []; clearRect.apply(this, box) }
context.fillText = function(text, x, y) {
  const size = this.measureText(text), turn = this.getTransform()
  const a = turn.transformPoint({x: x - size.actualBoundingBoxLeft, y: y - size.actualBoundingBoxAscent})
  const b = turn.transformPoint({x: x + size.actualBoundingBoxRight, y: y + size.actualBoundingBoxDescent})
  const box = [Math.min(a.x, b.x), Math.min(a.y, b.y), Math.max(a.x, b.x), Math.max(a.y, b.y)]
  ;(this.canvas.texts ??= []).push({text, box, upright: Math.abs(turn.a) < 1e-6})
  fillText.call(this, text, x, y)
}
"""
# Bokeh paints within two frames. Its own promise, `view.ready`, is sometimes never kept on a busy machine.
_PAINTED = (
    "new Promise(done => setTimeout(() => requestAnimationFrame(() => requestAnimationFrame(done)), 20))"
)


class Figure:
    """One of the plots on view within an element, counted from the top."""

    def __init__(self, page, number=0, within="body"):
        self.page = page
        self.view = f"""[...Bokeh.index.all_views()].filter(view => {{
            if (view.model.type != "Figure") return false
            let top = view.el
            while (top.getRootNode().host) top = top.getRootNode().host
            return top.closest("{within}") && view.el.checkVisibility({{visibilityProperty: true}})
        }}).at({number})"""
        page.wait_for_function(f"window.Bokeh && {self.view}?.has_finished()")

    def ask(self, expression, argument=None):
        """The value of JavaScript that may use `view` and `argument`, once the plot is painted."""
        code = f"async argument => {{ const view = {self.view}; await {_PAINTED}; return {expression} }}"
        return self.page.evaluate(code, argument)

    def until(self, condition):
        self.page.wait_for_function(f"(view => view && ({condition}))({self.view})")

    @property
    def window(self):
        return self.ask("[view.model.x_range.start, view.model.x_range.end]")

    def data(self, glyph, column):
        """This column of each layer that is drawn with such a glyph."""
        layers = f"view.model.renderers.filter(layer => layer.glyph?.type == '{glyph}')"
        found = self.ask(f"{layers}.map(layer => Array.from(layer.data_source.data['{column}']))")
        return [np.array(values) for values in found]

    def curves(self):
        return list(zip(self.data("Line", "mz"), self.data("Line", "intensity"), strict=True))

    def _painted(self):
        return self.ask("['primary', 'overlays'].flatMap(name => view.canvas_view[name].canvas.texts ?? [])")

    def texts(self):
        return [own["text"].replace("\u200b", "") for own in self._painted()]

    def legend(self):
        found = self.ask(
            """[...view.views.all_views()].filter(own => own.model.type == "Legend")
            .flatMap(own => [...own.shadow_el.querySelectorAll(".bk-title, .bk-label")])
            .map(element => element.textContent)"""
        )
        return [text.replace("\u200b", "") for text in found if text]

    def labels(self):
        """The peaks' labels, which must lie within the frame and clear of one another."""
        frame = self.ask(
            "[view.frame.bbox.left, view.frame.bbox.top, view.frame.bbox.right, view.frame.bbox.bottom]"
        )
        own = [own for own in self._painted() if own["upright"] and frame[0] < own["box"][2] < frame[2] + 5]
        for first, second in combinations(own, 2):
            assert (
                first["box"][2] <= second["box"][0]
                or second["box"][2] <= first["box"][0]
                or (first["box"][3] <= second["box"][1] or second["box"][3] <= first["box"][1])
            ), (first, second)
        assert all(frame[1] <= label["box"][1] and label["box"][3] <= frame[3] for label in own), (frame, own)
        return [label["text"] for label in own]

    def place(self, x, y=None):
        """Where on the page these data coordinates are."""
        self.ask("view.el.scrollIntoView({block: 'nearest'})")
        return self.ask(
            """(([x, y], box, frame) => [box.left + frame.x_scale.compute(x),
                box.top + (y == null ? frame.bbox.vcenter : frame.y_scale.compute(y))])
            (argument, view.canvas_view.el.getBoundingClientRect(), view.frame)""",
            [float(x), y],
        )

    def click(self, x, y=None):
        self.page.mouse.click(*self.place(x, y))

    def draw(self, *places):
        first, *rest = places
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for place in rest:
            self.page.mouse.move(*place, steps=3)
        self.page.mouse.up()

    def zoom(self, low, high):
        """Drag across this range."""
        before = np.ptp(self.window)
        x, y = self.place(high)
        self.draw(self.place(low), (x, y + 10))
        self.until(f"view.model.x_range.end - view.model.x_range.start < {0.99 * before}")


@contextmanager
def serving(*inputs):
    """The address of `msw-flow dashboard`, which must stop cleanly on Ctrl-C and complain of nothing."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "dashboard", *inputs, "--no-browser"], **pipes) as server:
        try:
            line = server.stdout.readline()
            assert line.startswith("Dashboard: http://127.0.0.1:"), server.stderr.read()
            yield line.split()[-1]
            server.send_signal(signal.SIGINT)
            complaints = [
                line for line in server.communicate(timeout=60)[1].splitlines() if "Compiling" not in line
            ]
            assert (server.returncode, complaints) == (0, [])
        finally:
            server.kill()


def downloaded(page, name, folder):
    with page.expect_download() as download:
        page.get_by_text(f"Download {name}").click()
    download.value.save_as(folder / name)
    return folder / name
