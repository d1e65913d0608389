"""The dashboard behind a web server, for `msw-flow dashboard`."""

import asyncio
import os
import signal
import socket
import webbrowser
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from panel.io.server import get_server
from tornado.ioloop import IOLoop
from tornado.iostream import StreamClosedError
from tornado.websocket import WebSocketClosedError

from msw_flow.errors import ConfigError
from msw_flow.plots.dashboard.page import Dashboard
from msw_flow.plots.spectrum_sources import Origin, open_origin

_EVERYWHERE = ("", "0.0.0.0")


def _free_port(address: str, port: int) -> int:
    """The server must know its port beforehand, to tell its own pages from those of other sites."""
    try:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with socket.create_server((address, port), family=family) as trial:
            return int(trial.getsockname()[1])
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "Unknown address"
        remedy = "Choose another --port, or --address."
        raise ConfigError(f"Cannot listen on {address}, port {port}: {cause}. {remedy}") from None


def _unless_closed(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A tab that closes while it is being updated is no fault."""
    if not isinstance(context.get("exception"), WebSocketClosedError | StreamClosedError):
        loop.default_exception_handler(context)


async def _listen(origin: Origin, address: str, port: int, ready: Callable[[str], None]) -> None:
    # Bokeh cannot admit pages by an IPv6 number, so those go by a name.
    host = (
        "localhost"
        if address == "::1"
        else socket.gethostname()
        if address in _EVERYWHERE or ":" in address
        else address
    )
    names = [f"{name.lower()}:{port}" for name in (host, "localhost", "127.0.0.1")]
    settings: dict[str, Any] = {"title": "msw-flow", "websocket_origin": names, "loop": IOLoop.current()}
    asyncio.get_running_loop().set_exception_handler(_unless_closed)
    interrupt = signal.getsignal(signal.SIGINT)
    server = get_server({"/": lambda: Dashboard(origin, None, {})}, port, address, **settings)
    with suppress(ValueError):  # Panel takes Ctrl-C for itself, in the main thread.
        signal.signal(signal.SIGINT, interrupt)
    server.start()
    try:
        ready(f"http://{host}:{port}/")
        await asyncio.Event().wait()
    finally:
        server.unlisten()


def serve(
    inputs: Sequence[str],
    read_options: Mapping[str, Any],
    address: str,
    port: int,
    open_browser: bool,
    announce: Callable[[str], None],
) -> None:
    """Serve the dashboard of some files, or of one run's folder, until Ctrl-C."""

    def ready(url: str) -> None:
        announce(url)
        if open_browser:
            webbrowser.open(url)

    with suppress(KeyboardInterrupt):
        origin = open_origin(inputs, read_options)
        port = _free_port(address, port)
        Dashboard(origin, None, {})  # Compiles the kernels now, so that the first page does not wait.
        asyncio.run(_listen(origin, address, port, ready))
