"""Changes to a finished figure, where HoloViews has no option."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Hook:
    """A finishing touch that HoloViews has no option for, as Bokeh and Matplotlib each need it."""

    in_browser: Callable[[Any, Any], None]
    on_paper: Callable[["Axes"], None]
    sets_ylim: bool = False  # If so, it gives way to the option ylim.

    def __call__(self, plot: Any, element: Any) -> None:
        self.in_browser(plot, element)


def on_creation(change: Callable[[Any], None]) -> Callable[[Any, Any], None]:
    """A hook that changes each new Bokeh figure once. HoloViews calls hooks at every redraw."""

    def hook(plot: Any, _: Any) -> None:
        if not plot.handles.get(hook):
            plot.handles[hook] = True
            change(plot.state)

    return hook
