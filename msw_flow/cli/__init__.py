"""The `msw-flow` command. Each command imports only what it needs, when it runs."""

import atexit
import gc
import sys

from msw_flow.errors import ConfigError, MswFlowError, RunError


def main() -> None:
    # Imports make some 300,000 objects that live to the end. Searching them for cycles, again and again
    # and once more on exit, would take a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

    from msw_flow.cli.commands import app
    from msw_flow.cli.terminal import complain, plain_warnings

    plain_warnings()
    try:
        # On Windows, Typer would expand wildcards, ~ and $NAME in every argument, be it a path or not.
        app(prog_name="msw-flow", windows_expand_args=False)
    except MswFlowError as error:
        complain(f"Error: {error}")
        sys.exit(2 if isinstance(error, ConfigError) else 3 if isinstance(error, RunError) else 1)
