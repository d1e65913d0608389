"""What the heading of a column says of its content."""

import re
from functools import lru_cache

_MZ = re.compile(r"(mz|mass)\d*|moverz|masses|masse|masstocharge(ratio)?|masscharge|mzvalues?|mzarray|da|th")
_MZ_WORD = re.compile(r"(?<![a-z])(m[/._ ]?z|mass)(?![a-z])", re.I)
_OTHER_AXIS = re.compile(r"x\d*|time|rt|retentiontime|ppm|shift|ramanshift|wave(number|length)|tof")
_INTENSITY = re.compile(
    r"(abs|absolute|raw)?int(ens\w*)?|abund\w*|counts?|cps|signal|raw|height|value|ai|i|y"
)
_UNIT = re.compile(r"|da|th|u|amu|au|arbunits?|counts?|cps|[mn]?v|[mn]?s|min")
# What exporters put beside a column of intensities: other measures of each point or peak.
_MEASURE = re.compile(
    r"snr?|signaltonoise|noise|baseline|(peak)?area|res(olution)?|resolvingpower|fwhm|(peak)?width|charge|z"
    r"|quality(fac(tor)?)?|chi2|bkpeak|tof|(lower|upper)bound"
    r"|rel(ative)?(int(ens(ity)?)?|abund(ance)?)?|norm(ali[sz]ed)?(int(ensity)?)?|ri|irel"
)
_REMARK = re.compile(
    r"time|mslevel|rt|retentiontime|index|id|channel|scan|(comment|note|remark|label|annotation|assignment)s?"
)
_SHARE_OF = re.compile(r"|base(peak)?|bpi?|max|tic|total|of\w+")  # With a percent sign.
_COUNTER = re.compile(r"|index|idx|no|nr|n|row|point|channel|rowid|unnamed\d|level\d")
_IDENTITY = re.compile(
    r"(sample|spectrum|spec|file|scan|spot|pixel|well)s?(name|id|path|index|idx|number|num|no|nr)?"
    r"|name|id|source|path|variable"
)
_DESIGN = re.compile(
    r"(group|class|label|condition|treatment|dose|conc(entration)?|batch|plate|patient|subject|isolate|species"
    r"|strain|rep(licate)?|run|fraction|day|temp(erature)?|polarity|mslevel"
    r"|age|sex|gender|genotype|diagnosis|cohort|timepoint)(name|id|no|nr)?"
)
_SHEET_KEY = re.compile(
    r"(file|sample|spectrum)(name|id|path)?s?|name|source|path|spot|id|group|patient|subject|well"
)


@lru_cache(maxsize=64)  # Each heading is put to several tests in a row.
def simplified(name: str) -> str:
    """A header without case, units in brackets, spaces or punctuation.

    Signs beyond ASCII stay, lest a word in a misjudged code page shrink to "x" or "y".
    """
    return re.sub(r"[^a-z\d\x80-\U0010ffff]|\s", "", re.sub(r"(?<=.)[(\[].*", "", name.casefold()))


def _test(pattern: re.Pattern[str], name: str) -> bool:
    return pattern.fullmatch(simplified(name)) is not None


def is_mz(name: str) -> bool:
    """Whether a name is one of the usual ones for m/z."""
    return _test(_MZ, name)


def mentions_mz(name: str) -> bool:
    """Whether m/z is a word of the name, as in "liver m/z"."""
    return is_mz(name) or _MZ_WORD.search(name) is not None


def without_mz(name: str) -> str:
    """What is left of such a name."""
    return _MZ_WORD.sub("", name).strip(" _-.:()[]")


def is_other_axis(name: str) -> bool:
    """Whether it names the axis of another kind of signal, such as time."""
    return _test(_OTHER_AXIS, name)


def is_intensity(name: str) -> bool:
    return _test(_INTENSITY, name)


def is_unit(name: str) -> bool:
    """Whether it is a unit, or empty."""
    return _test(_UNIT, name)


def is_measure(name: str) -> bool:
    """Whether it is S/N, area or the like."""
    return _test(_MEASURE, name)


def names_both(header: list[str]) -> bool:
    """Whether a row calls one column m/z and another intensity, in words rather than by units."""
    words = [name for name in header if not is_unit(name)]
    return any(map(is_mz, words)) and any(map(is_intensity, header))


def is_note(name: str) -> bool:
    """Whether a column beside one of intensities is no spectrum."""
    return is_measure(name) or _test(_REMARK, name)


def is_percentage(name: str) -> bool:
    """Whether it is intensity over again, as "I %", "% Base" and "int_norm" are. "5% acid" is a sample."""
    bare = re.sub(r"(?i)%|percent(age)?|pct|(?<=[ _.])(rel(ative)?|norm(ali[sz]ed)?)\W*$", "", name)
    return bare != name and (is_intensity(bare) or is_measure(bare) or _test(_SHARE_OF, bare))


def is_counter(name: str) -> bool:
    """Whether it is what R and pandas put above the numbers of the rows."""
    return _test(_COUNTER, name)


def is_identity(name: str) -> bool:
    """Whether it heads the names or numbers of spectra."""
    return _test(_IDENTITY, name)


def is_label(name: str) -> bool:
    """Whether it heads something that is said of a whole spectrum, such as its sample or dose."""
    return is_identity(name) or _test(_DESIGN, name)


def is_sheet_key(name: str) -> bool:
    """Whether it is typical of a sample sheet."""
    return _test(_SHEET_KEY, name)
