"""The example files are ordinary files of their formats, and writing them loses nothing of the user's."""

from pathlib import Path

import numpy as np
from pyimzml.ImzMLParser import ImzMLParser

import msw_flow


def test_another_reader_finds_the_same_image(cli):
    assert cli("examples", "-o", "here")[0] == 0
    ours = msw_flow.open_spectra("here/section.imzML")[100]
    with ImzMLParser("here/section.imzML") as theirs:
        assert theirs.coordinates[100][:2] == (ours["x"], ours["y"])
        np.testing.assert_array_equal(theirs.getspectrum(100), (ours["mz"], ours))


def test_an_edited_file_is_replaced_only_on_request(cli):
    edited = Path("examples/peptides.csv")
    edited.parent.mkdir()
    edited.write_text("mine")
    status, printed = cli("examples")
    assert status == 2
    assert "peptides.csv" in printed and "--overwrite" in printed
    assert list(edited.parent.iterdir()) == [edited]
    assert edited.read_text() == "mine"

    assert cli("examples", "--overwrite")[0] == 0
    assert edited.read_text().startswith("name,formula")
