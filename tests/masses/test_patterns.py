import numpy as np
import pytest
from molmass import Formula
from numpy.testing import assert_allclose

from msw_flow.kernels.isotopes.formulas import adduct, atom_counts, species
from msw_flow.kernels.isotopes.patterns import patterns


@pytest.mark.parametrize(
    "formula", ["C254H377N65O75S6", "C12H6Cl4", "C20H14Br2", "C34H32FeN4O4", "C24H20BSn"]
)
def test_a_formula_has_the_pattern_that_molmass_multiplies_out(formula):
    mass = Formula(formula).monoisotopic_mass
    exact = {round(e.mass - mass): e for e in Formula(formula).spectrum(min_intensity=2).values()}
    table = patterns(formula)
    (row,) = table.row(np.array([Formula(formula).mass]))
    own = slice(table.start[row], table.start[row + 1])
    shown = np.isin(table.isotope[own], list(exact))
    assert table.isotope[own][shown].tolist() == list(exact)
    assert_allclose(table.abundance[own][shown], [e.intensity / 100 for e in exact.values()], atol=0.01)
    assert_allclose(table.shift[own][shown], [e.mass - mass for e in exact.values()], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "mz"),
    [
        ("[M+H]+", 181.07066),
        ("[M + Na]+", 203.05261),
        ("[M+NH4]+", 198.09721),
        ("[M-H2O+H]+", 163.06010),
        ("[M\N{MINUS SIGN}H]\N{MINUS SIGN}", 179.05611),
        ("[M+Cl]-", 215.03279),
        ("[M+FA-H]-", 225.06159),
        ("[2M+K]+", 399.08993),
        ("[M+2H]2+", 91.03897),
        ("[M+12H]12+", 16.01256),
        ("[M]+.", 180.06284),
    ],
)
def test_adducts_of_glucose(name, mz):
    assert adduct(name).mz(species("C6H12O6").mass) == pytest.approx(mz, abs=1e-5)


def test_formulas_are_elements_and_never_sequences():
    assert atom_counts("CHN") == {"C": 1, "H": 1, "N": 1}
    assert species("C₆H₁₂O₆") == species("C6 H12 O6")
    for text in ("PEPTIDE", "", "c6h12", "C1.5Xx2", "C0.0"):
        with pytest.raises(ValueError, match=r"not a formula|not an element|no atoms"):
            atom_counts(text)
