"""How a run tells of itself."""


class Progress:
    """Hears how a run goes. This one keeps quiet."""

    def begin(self, title: str, total: int) -> None:
        """A phase with `total` things to do starts."""

    def advance(self, count: int) -> None:
        """So many more are done."""

    def say(self, message: str) -> None:
        """Something that the user should know now."""

    @staticmethod
    def prepare_worker() -> None:
        """Runs first in each process that the run starts."""
