import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

from msw_flow import ConfigError
from msw_flow.export.images import write_png, write_tiff


@pytest.fixture
def images():
    values = np.arange(18.0).reshape(3, 2, 3) * 1.5e-7
    values[:, 0, 1] = np.nan
    return xr.DataArray(values, {"mz": [100.5, 760.58512, 900], "y": [1, 2], "x": [1, 2, 3]})


def test_tiff_keeps_values_holes_and_masses(images, tmp_path):
    with Image.open(write_tiff(images.transpose("x", "mz", "y").chunk(), tmp_path / "a.tiff")) as file:
        pages = [(page.tag_v2[285], np.array(page)) for page in ImageSequence.Iterator(file)]
    assert [name for name, _ in pages] == ["m/z 100.5000", "m/z 760.5851", "m/z 900.0000"]
    assert_array_equal([values for _, values in pages], images.astype(np.float32))


def test_png_brightens_with_intensity_and_leaves_holes_clear(images, tmp_path):
    folder = write_png(images.sel(mz=100.5), tmp_path / "pictures")
    with Image.open(folder / "mz_100.5000.png") as file:
        assert float(file.text["high"]) == pytest.approx(7.5e-7, rel=0.01)
        colours = np.array(file.convert("RGBA")).reshape(-1, 4).astype(int)
    assert colours[:, 3].tolist() == [255, 0, 255, 255, 255, 255]
    assert (np.diff(colours[[0, 2, 3, 4, 5], 1]) > 0).all()


@pytest.mark.parametrize("write", [write_tiff, write_png])
def test_nothing_is_replaced_unasked_and_odd_stacks_are_written(images, tmp_path, write):
    write(images * np.nan, tmp_path / "out")
    with pytest.raises(ConfigError, match="exists"):
        write(images, tmp_path / "out")
    write(images[:0], tmp_path / "out", overwrite=True)
    with pytest.raises(ConfigError, match="folder"):
        write(images, tmp_path, overwrite=True)
    with pytest.raises(ConfigError, match="feature_images"):
        write(images.isel(x=0), tmp_path / "other")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
