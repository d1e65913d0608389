"""Chemical formulas and adducts as masses. The isotope table is NIST's, as the molmass package has it."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from molmass import ELECTRON, ELEMENTS, PROTON, Formula, FormulaError

PROTON_MASS: float = PROTON.mass
_ELECTRON_MASS: float = ELECTRON.mass
# Solvents and additives by the short names that lists of adducts give them.
_SHORT_NAMES = {
    "ACN": "C2H3N",
    "DMSO": "C2H6OS",
    "FA": "CH2O2",
    "Hac": "C2H4O2",
    "HAc": "C2H4O2",
    "MeOH": "CH4O",
    "TFA": "C2HF3O2",
}
_ADDUCT = re.compile(r"\[([1-9]?)M((?:[+-](?:[1-9]\d{0,2})?[A-Z][A-Za-z0-9]*)*)\]([1-9]\d{0,2})?([+-])[.*]?")
_ADDUCT_PART = re.compile(r"([+-])(\d*)([A-Za-z0-9]+)")


def _parsed(text: str) -> Formula:
    """molmass would take some formulas for sequences of DNA or amino acids, unless told not to."""
    try:
        formula = Formula(
            unicodedata.normalize("NFKC", text),  # Subscripts become digits.
            parse_groups=False,
            parse_oligos=False,
            parse_fractions=False,
            parse_arithmetic=False,
            allow_empty=False,
        )
        formula.composition()  # Parsing is lazy.
    except (FormulaError, ValueError, OverflowError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"'{text[:60]}' is not a formula such as C6H12O6 ({cause})") from None
    return formula


class Species(NamedTuple):
    """A molecule, or an ion that carries its own charge, such as choline."""

    mass: float  # Monoisotopic: every atom is its element's most abundant isotope.
    average_mass: float
    charge: int


def species(formula: str) -> Species:
    """The mass and charge of a formula, which may have brackets, labels ([13C], D) and a charge.

    >>> round(species("C6H12O6").mass, 5)
    180.06339
    """
    parsed = _parsed(formula)
    return Species(float(parsed.monoisotopic_mass), float(parsed.mass), parsed.charge)


def atom_counts(formula: str) -> dict[str, float]:
    """How many atoms of each element a formula has. Plain formulas may have fractions.

    >>> atom_counts("C4.94 H7.76 S0.04")
    {'C': 4.94, 'H': 7.76, 'S': 0.04}
    """
    term = r"([A-Z][a-z]?)(\d+\.?\d*)?\s*"
    if "." in formula and re.fullmatch(rf"\s*(?:{term})+", formula):
        pairs = [(symbol, float(count or 1)) for symbol, count in re.findall(term, formula)]
    else:
        pairs = [(item.symbol, float(item.count)) for item in _parsed(formula).composition().values()]
    counts: dict[str, float] = {}
    for symbol, count in pairs:
        if symbol != "e-" and count > 0:
            counts[symbol] = counts.get(symbol, 0) + count
    if unknown := [symbol for symbol in counts if symbol not in ELEMENTS]:
        raise ValueError(f"'{unknown[0]}' in '{formula[:60]}' is not an element")
    if not counts:
        raise ValueError(f"'{formula[:60]}' has no atoms")
    return counts


class Adduct(NamedTuple):
    """How a molecule becomes an ion."""

    name: str
    molecules: int
    added_mass: float  # Less the electrons that the ion lacks.
    charge: int

    def mz(self, mass: float) -> float:
        return (self.molecules * mass + self.added_mass) / abs(self.charge)


@lru_cache(maxsize=256)
def adduct(text: str) -> Adduct:
    """An adduct as it is usually written: [M+H]+, [M-H2O+H]+, [2M+Na]+, [M-2H]2-.

    >>> round(adduct("[M+2H]2+").mz(1000), 5)
    501.00728
    """
    name = re.sub(r"\s", "", text).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    found = _ADDUCT.fullmatch(name)
    if not found:
        raise ValueError(f"'{text[:60]}' is not an adduct such as [M+H]+, [M+2H]2+, [2M+Na]+ or [M-H]-")
    molecules, parts, size, sign = found.groups()
    charge = int(f"{sign}{size or 1}")
    added = sum(
        int(f"{direction}{count or 1}") * species(_SHORT_NAMES.get(part, part)).mass
        for direction, count, part in _ADDUCT_PART.findall(parts)
    )
    return Adduct(name, int(molecules or 1), added - charge * _ELECTRON_MASS, charge)
