"""What there is to say of a batch besides its spectra, gathered over the pieces in which it was listed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

_NAMED = 5  # Files or rows that one warning names.
_OPTION_BY_KIND = {
    "positive": "polarity",
    "negative": "polarity",
    "lock-mass": "lock_mass",
    "sample": "lock_mass",
}


@dataclass
class Remarks:
    left_out: Counter[str] = field(default_factory=Counter)  # Spectra that were not asked for, by kind.
    unread: list[str] = field(default_factory=list)  # Why files that may hold spectra were passed over.
    notices: list[str] = field(default_factory=list)
    unused_rows: list[str] | None = None  # Of the sample sheet; None where it was not consulted.

    @classmethod
    def join(cls, parts: Sequence["Remarks"]) -> "Remarks":
        """A row of the sheet is unused only if no part used it."""
        whole = cls()
        for part in parts:
            whole.left_out.update(part.left_out)
            whole.unread += part.unread
            whole.notices += part.notices
            if whole.unused_rows is None:
                whole.unused_rows = part.unused_rows
            elif part.unused_rows is not None:
                unused = set(part.unused_rows)
                whole.unused_rows = [row for row in whole.unused_rows if row in unused]
        whole.notices = list(dict.fromkeys(whole.notices))
        return whole

    def warnings(self, sheet: str | None) -> Iterator[str]:
        """One message for each thing that the user should look at."""
        if self.unread:
            noun = "file" if len(self.unread) == 1 else "files"
            yield f"Skipped {len(self.unread):,} {noun} that may hold spectra:\n{some(self.unread, chr(10))}"
        if self.unused_rows:
            yield f"{sheet}: no file was found for {some([repr(row) for row in self.unused_rows], ', ')}."
        yield from self.notices[: 2 * _NAMED]
        if len(self.notices) > 2 * _NAMED:
            yield f"There are {len(self.notices) - 2 * _NAMED:,} more such notices; `info` shows each file's."

    def left_out_note(self) -> str:
        """A sentence on the spectra that the options left out; empty if there are none."""
        if not self.left_out:
            return ""
        counts = " and ".join(f"{count:,} {kind}" for kind, count in sorted(self.left_out.items()))
        noun = "spectrum" if self.left_out.total() == 1 else "spectra"
        options = sorted({_OPTION_BY_KIND.get(kind, "ms_level") for kind in self.left_out})
        return f"Left out {counts} {noun}. To read other spectra, set {' or '.join(options)}."


def some(items: Sequence[str], separator: str) -> str:
    """The first few of `items`, and how many more there are."""
    more = [f"and {len(items) - _NAMED:,} more"] if len(items) > _NAMED else []
    return separator.join([*items[:_NAMED], *more])
