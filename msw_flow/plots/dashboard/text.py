"""The dashboard's running text."""

from html import escape

import panel as pn

from msw_flow.plots.dashboard.controls import WIDE

_CSS = """
b.count { font-size: 20px; margin-right: 16px; }
span.key { margin-right: 14px; display: inline-block; }
p { margin: 4px 0; color: #52606d; overflow-wrap: anywhere; }
p.fault { padding: 6px 10px; border-left: 4px solid #e69f00; background: #fdf6e7; color: #1f2933; }
"""


def text_pane(html: str = "") -> pn.pane.HTML:
    return pn.pane.HTML(html, stylesheets=[_CSS], disable_math=True, margin=(2, 10), **WIDE)


def key(color: str, sign: str, text: str) -> str:
    """One entry of a legend."""
    return f"<span class=key><span style='color:{color}'>{sign}</span> {escape(text)}</span>"
