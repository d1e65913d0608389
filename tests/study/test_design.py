import numpy as np
import pytest
import xarray as xr

from msw_flow import ConfigError, MswFlowWarning

pytestmark = pytest.mark.filterwarnings("error::msw_flow.MswFlowWarning")


def labelled(**labels):
    count = len(next(iter(labels.values())))
    coords = {name: ("spectrum", list(values)) for name, values in labels.items()}
    return xr.DataArray(np.ones((count, 2)), {"mz": [1.0, 2.0], **coords}, ("spectrum", "mz"))


def understood(spectra, **options):
    design = spectra.msw.study_design(**options)
    return design["sample"].nunique(), [name[7:] for name in design if name.startswith("factor_")]


def in_folders(outer, inner, names):
    """Two outer folders, each with the same two inner ones of two files."""
    first, second = np.repeat(outer, 4), np.tile(np.repeat(inner, 2), 2)
    sources = [f"/data/{a}/{b}/{k}.csv" for k, (a, b) in enumerate(zip(first, second, strict=True))]
    return {"source": sources, names[0]: first, names[1]: second}


GROUP = "aaaabbbb"
BRUKER = {
    "source": [
        f"/data/{plate}/0_{spot}/{k}/1SLin/fid" for plate in "pq" for spot in ("A1", "A2") for k in "12"
    ],
    "spot": ["A1", "A1", "A2", "A2"] * 2,
}


@pytest.mark.parametrize(
    ("labels", "samples", "factors"),
    [
        ({"name": "stuvwxyz"}, 8, []),
        ({"group": GROUP}, 8, ["group"]),
        ({"dose": [0, 0, 1, 1, 2, 2, 4, 4], "replicate": [1, 2] * 4}, 8, ["dose"]),
        ({"group": GROUP, "sex": "mfmfmfmf", "age": range(30, 38)}, 8, ["group", "sex", "age"]),
        ({"group": GROUP, "sample_name": "ppqqrrss", "plate": [1, 2] * 4}, 4, ["group"]),
        ({"group": GROUP, "PatientID": [1, 1, 2, 2, 3, 3, 4, 4], "matrix": "hshshshs"}, 4, ["group"]),
        ({"group": GROUP, "sample": "ppqqppqq"}, 4, ["group"]),
        ({"group": GROUP, "bio_rep": [1, 1, 2, 2] * 2, "tech_rep": [1, 2] * 4}, 4, ["group"]),
        ({"group": GROUP, "patient": "ppqqrrss", "sample": range(8)}, 4, ["group"]),
        ({"patient": "ppqqrrss", "treatment": "nynynyny"}, 8, ["treatment"]),
        ({"sample_type": GROUP}, 8, ["sample_type"]),
        ({"Art": GROUP, "Stamm": "ppqqrrss"}, 4, ["Art"]),
        ({"isolate": ["p", "p", "", "", "q", "q", "q", "q"]}, 4, []),
        (in_folders(["wt", "ko"], ["p", "q"], ["strain", "flask"]), 4, ["strain"]),
        (in_folders(["wt", "ko"], [1, 2], ["strain", "replicate"]), 4, ["strain"]),
        (in_folders(["wt", "ko"], [0, 5], ["line", "dose"]), 8, ["line", "dose"]),
        ({"group": GROUP, "bird": [1, 1, 2, 2, 3, 3, 4, 4]}, 4, ["group"]),
        ({"group": GROUP, "salt": [0, 0, 1, 1, 10, 10, 100, 100]}, 8, ["group", "salt"]),
        ({"phase": GROUP, "day": [1, 1, 2, 2, 3, 3, 4, 4]}, 8, ["phase", "day"]),
        ({"group": GROUP, "Well": "ppqqrrss"}, 4, ["group"]),
        ({"plate": [1, 1, 1, 1, 2, 2, 2, 2], "spot": "ppqqppqq"}, 4, []),
        (BRUKER, 4, []),
        (BRUKER | {"species": "ppppqqqq"}, 4, ["species"]),
        ({"source": [f"/chips/{k}.xml" for k in range(4)], "spot": "ABAB"}, 4, []),
    ],
)
def test_labels_as_people_write_them(labels, samples, factors):
    assert understood(labelled(**labels)) == (samples, factors)


def test_options_overrule_the_guess():
    spectra = labelled(group=GROUP, sample_name="ppqqrrss", plate=[1, 2] * 4)
    assert understood(spectra, sample=None, compare="plate") == (8, ["plate"])
    assert understood(spectra, sample="sample", compare=None) == (4, [])
    with pytest.raises(ConfigError, match="Did you mean 'group'"):
        spectra.msw.study_design(compare="gruop")


@pytest.mark.parametrize(
    "labels",
    [
        {"dose": ["0", "1", "2", "Blank"]},
        {"dose": [0, 1, 2, 0], "name": ["a", "b", "blanket", "blank_01"]},
        {"dose": [0, 1, 2, 0], "is_blank": ["no", "no", "", "yes"]},
    ],
)
def test_blanks_are_recognised_and_belong_to_no_group(labels):
    design = labelled(**labels).msw.study_design()
    assert design["blank"].tolist() == [False, False, False, True]
    np.testing.assert_array_equal(design["factor_dose"], [0, 1, 2, np.nan])


def test_blanks_by_a_label_of_ones_own():
    spectra = labelled(kind=["cells", "solvent"])
    assert spectra.msw.study_design(blank={"kind": "solvent"})["blank"].tolist() == [False, True]
    with pytest.raises(ConfigError, match="No spectrum has"):
        spectra.msw.study_design(blank={"kind": "water"})


def test_a_spot_name_of_two_plates_is_not_averaged_in_silence():
    spectra = labelled(**BRUKER, species="ppppqqqq")
    with pytest.warns(MswFlowWarning, match="A1 recurs in /data/p and /data/q"):
        spectra.chunk(spectrum=3).msw.mean_spectrum(by="spot").compute()
    with pytest.warns(MswFlowWarning, match="A1 recurs"):
        spectra.msw.study_design(sample="spot", compare=None)
    assert len(spectra.msw.mean_spectrum(by=["species", "spot"])) == 4
    assert len(spectra.msw.mean_spectrum(by="species")) == 2


def test_patches_tile_pixels_and_positions_alike():
    y, x = np.divmod(np.arange(70), 10)
    design = labelled(x=x + 3, y=y + 1).msw.study_design()
    assert design.groupby("patch").size().to_dict() == {
        "x 3-7, y 1-5": 25,
        "x 8-12, y 1-5": 25,
        "x 3-7, y 6-7": 10,
        "x 8-12, y 6-7": 10,
    }
    assert (design["patches"] == 4 + 6 + 1).all()
    in_micrometres = labelled(x=x * 50.0, y=y * 50.0).msw.study_design()
    assert in_micrometres["offset_patch_size"].equals(design["offset_patch_size"])
