"""The numbers along an axis of intensity, which may be 0.00002 after normalising, or 500,000,000."""

from bokeh.models import CustomJSTickFormatter

PLAIN_POWERS = range(-2, 5)  # From 0.01 to 99,999, an axis' greatest number is written out.
_RAISED = dict(zip("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", strict=True))

_TICK = """
if (Math.abs(tick) > most) return ""
const written = value => `${+(signed ? value : Math.abs(value)).toPrecision(10)}`.replace("-", "\\u2212")
const power = Math.floor(Math.log10(Math.max(...ticks.map(Math.abs))))
if (tick == 0 || plain.includes(power)) return written(tick)
return `${written(tick / 10 ** power)}\\u00d710${Array.from(`${power}`, digit => raised[digit]).join("")}`
"""


def times_ten_to(power: int) -> str:
    """A factor as journals print it.

    >>> times_ten_to(-4)[1:]
    '10⁻⁴'
    """
    return "\N{MULTIPLICATION SIGN}10" + "".join(_RAISED[digit] for digit in str(power))


def formatter(signed: bool = True, most: float = 1e300) -> CustomJSTickFormatter:
    """For Bokeh, which would write 5.000e+8. Ticks beyond `most` get no number."""
    given = {"signed": signed, "most": most, "plain": list(PLAIN_POWERS), "raised": _RAISED}
    return CustomJSTickFormatter(args=given, code=_TICK)
