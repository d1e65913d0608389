"""Bringing the warnings of a task in another process back to the user."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from uuid import uuid4

from msw_flow.errors import MswFlowWarning

_IMPORT = uuid4().hex


def this_process() -> tuple[str, int]:
    """Differs between any two processes, be they forks or on other machines."""
    return _IMPORT, os.getpid()


class _Listener:
    """Collects our warnings by thread. Python's filters are global, so the tasks of a worker share them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard: dict[int, list[str]] = {}
        self._filters = ExitStack()

    @contextmanager
    def listening(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._heard:
                self._install()
            messages = self._heard[thread] = []
        try:
            yield messages
        finally:
            with self._lock:
                del self._heard[thread]
                if not self._heard:
                    self._filters.close()

    def _install(self) -> None:
        self._filters.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", MswFlowWarning)
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            messages = self._heard.get(threading.get_ident())
            if messages is not None and issubclass(category, MswFlowWarning):
                messages.append(str(message))
            else:
                usual(message, category, *rest, **named)

        warnings.showwarning = show


_listener = _Listener()


def with_warnings(task: Callable[[], Any], caller: tuple[str, int]) -> tuple[Any, list[str]]:
    """The task's result, and those of its warnings that the process `caller` has not seen."""
    if caller == this_process():
        return task(), []
    with _listener.listening() as messages:
        return task(), list(dict.fromkeys(messages))
