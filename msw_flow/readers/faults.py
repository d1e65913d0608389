"""Turning whatever goes wrong in one file into a message that names it."""

from collections.abc import Iterator
from contextlib import contextmanager

from msw_flow.errors import InputError
from msw_flow.readers.sources import legible


class NotSpectraError(InputError):
    """The file is sound but of another kind. In a folder it is passed over."""


class UnreadError(NotSpectraError):
    """The file may hold spectra, but is not read. In a folder it is passed over with a warning."""


# What parsing arbitrary bytes can raise. SyntaxError is ElementTree's.
FAULTS = (OSError, ValueError, LookupError, ArithmeticError, SyntaxError, EOFError)


def explain(error: BaseException) -> str:
    """The cause of `error`, as a phrase to follow a file's name."""
    if isinstance(error, InputError):
        return legible(str(error))
    if isinstance(error, OSError) and error.strerror:
        return f"it cannot be read ({error.strerror.lower()})."
    return f"it is damaged ({str(error)[:200] or type(error).__name__}). Export or copy it again."


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Raise any fault in the block as an InputError that starts with `subject`."""
    try:
        yield
    except FAULTS as error:
        cause = None if isinstance(error, InputError) else error
        raise InputError(f"{subject}: {explain(error)}") from cause
