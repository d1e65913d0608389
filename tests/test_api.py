"""What editors and `help()` show of the public functions. typed_usage.py is for mypy."""

import inspect
import pydoc
import re

import pytest
import xarray as xr

import msw_flow
from msw_flow import plugins
from msw_flow.stages import BUILT_IN
from msw_flow.stubs import stubs

FUNCTIONS = [name for name in msw_flow.__all__ if not name[0].isupper()]


def shown(thing):
    return pydoc.render_doc(thing, renderer=pydoc.plaintext)


def test_the_stubs_are_current():
    """If not, run `python -m msw_flow.stubs`."""
    assert [path.name for path, text in stubs().items() if path.read_text("utf-8") != text] == []


def test_help_is_whole_for_every_function():
    lacking = {}
    for name in FUNCTIONS:
        function = getattr(msw_flow, name)
        parts = (f"\n{name}(", "Parameters\n", "Returns\n", ">>> ")
        if missing := [part for part in parts if part not in shown(function)]:
            lacking[name] = missing
    assert lacking == {}


def test_no_function_hides_its_keywords():
    hiding = [
        name
        for name in FUNCTIONS
        for parameter in inspect.signature(getattr(msw_flow, name)).parameters.values()
        if parameter.kind is parameter.VAR_KEYWORD
    ]
    assert hiding == ["param"]  # Its limits are pydantic's.


@pytest.mark.parametrize("name", BUILT_IN)
def test_an_accessor_method_is_its_function_without_the_first_input(name):
    method = getattr(xr.DataArray([1.0]).msw, name)
    first, *rest = inspect.signature(getattr(msw_flow, name)).parameters.values()
    assert list(inspect.signature(method).parameters.values()) == rest
    assert f"\n{name}(" in shown(method) and f"\n    {first.name} : " not in shown(method)
    assert "Any" not in [parameter.annotation for parameter in rest]


def test_help_groups_parameters_by_method_with_type_and_unit():
    _, auto, cwt, *_ = re.split(r"Parameters of method '\w+'", shown(msw_flow.detect_peaks))
    assert re.search(r"fwhm : float \| None, default None\n[^:]*Unit:\s+m/z", auto)
    assert "max_gap : int, default 3" in cwt and "max_gap" not in auto


def test_a_plugin_can_be_written_from_public_names():
    @msw_flow.stage(gives="table")
    def apex(spectra, options):
        found = []
        for one in plugins.each(spectra):
            if one.y.max() <= 0:
                raise plugins.SpectrumError(one.row, "is blank.")
            found.append(one.mz[one.y.argmax()])
        return plugins.table(spectra, range(len(found)), {"apex": found})

    coords = {"mz": [30.0, 20.0, 10.0], "name": ("spectrum", list("abc"))}
    spectra = xr.DataArray([[1, 5, 2], [9, 1, 1], [0, 0, 0]], coords, ("spectrum", "mz"))
    assert apex(spectra[:2]).values.tolist() == [[0, "a", 20], [1, "b", 30]]
    with pytest.raises(msw_flow.InputError, match=r"Spectrum 2 \(c\) is blank"):
        apex(spectra.copy(data=spectra.chunk(spectrum=2).data)).compute()
