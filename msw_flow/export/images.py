"""Images as TIFF, which keeps their values, and as PNG, which shows them."""

from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from msw_flow.errors import ConfigError, InputError
from msw_flow.kernels.jit import Floats
from msw_flow.support.files import atomic, remove

# A few hot pixels would leave the rest of an image black, so this share of the pixels may saturate.
_SATURATED = 0.005
# Viridis (van der Walt and Smith, CC0) at nine even steps.
_COLOURS = bytes.fromhex("440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725")
_NO_PIXEL = 255  # The palette's last entry, which is transparent.
_IMAGE_DESCRIPTION, _PAGE_NAME = 270, 285  # Tags of TIFF 6.0.
_MOST_TIFF_BYTES = 4_000_000_000  # TIFF has 32-bit offsets.


def _stack(images: xr.DataArray) -> xr.DataArray:
    """The images over (`mz`, `y`, `x`). A single one, as `sel` gives it, is a stack of one."""
    if isinstance(images, xr.DataArray) and "mz" in images.coords and "mz" not in images.dims:
        images = images.expand_dims("mz")
    if not isinstance(images, xr.DataArray) or set(images.dims) != {"mz", "y", "x"}:
        raise ConfigError(
            "Expected images over mz, y and x. Give the result of feature_images or ion_images."
        )
    return images.transpose("mz", "y", "x").compute()


def _names(mz: Floats) -> list[str]:
    names = [f"{value:.4f}" for value in mz]
    if len(set(names)) == len(names):
        return names
    return [f"{name}_{number}" for number, name in enumerate(names)]


def _make_room(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise ConfigError(f"{path} exists. Choose another name or, to replace it, pass overwrite=True.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from None


def write_tiff(images: xr.DataArray, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write images as one TIFF file, with a page of 32-bit floats for each m/z.

    Each page is named by its m/z, and pixels without a spectrum are NaN. The first row is the lowest `y`.
    A TIFF file needs a page, so a stack of no images is written as one page of NaN.

    Parameters
    ----------
    images
        The result of `feature_images` or `ion_images`.
    path
        The file to write.
    overwrite
        Replace a file that is there.

    Returns
    -------
    The file's path.

    Examples
    --------
    >>> import tempfile
    >>> import msw_flow
    >>> images = msw_flow.simulate_image(4, 3).msw.ion_images(mz=[3000, 9000])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     msw_flow.write_tiff(images, f"{folder}/images.tiff").exists()
    True
    """
    from PIL import Image, TiffImagePlugin

    images = _stack(images)
    path = Path(path)
    if path.is_dir():
        raise ConfigError(f"{path} is a folder. Name a file, such as {path / 'images.tiff'}.")
    if 4 * images.size > _MOST_TIFF_BYTES:
        raise InputError(f"{path}: TIFF holds 4 GB, and these images need more. Write fewer to each file.")
    _make_room(path, overwrite)
    names = [f"m/z {name}" for name in _names(images["mz"].values)]
    pages = list(zip(names, images.values, strict=True)) or [("no images", np.full(images.shape[1:], np.nan))]
    with atomic(path) as draft, draft.open("w+b") as file, TiffImagePlugin.AppendingTiffWriter(file) as tiff:
        for name, values in pages:
            page = Image.fromarray(np.ascontiguousarray(values, np.float32))
            page.save(tiff, "TIFF", tiffinfo={_IMAGE_DESCRIPTION: name, _PAGE_NAME: name})
            tiff.newFrame()
    return path


def _palette() -> bytes:
    anchors = np.frombuffer(_COLOURS, np.uint8).reshape(-1, 3)
    places = np.linspace(0, len(anchors) - 1, _NO_PIXEL)
    channels = [np.interp(places, np.arange(len(anchors)), channel) for channel in anchors.T]
    return np.rint(np.column_stack(channels)).astype(np.uint8).tobytes() + bytes(3)


def _limits(values: Floats) -> tuple[float, float]:
    """The values at the two ends of the colour scale."""
    known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 1.0
    low = min(float(known.min()), 0.0)
    for high in (float(np.quantile(known, 1 - _SATURATED)), float(known.max())):
        if high > low:
            return low, high
    return low, low + 1


def write_png(images: xr.DataArray, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a folder with a picture for each m/z, such as `mz_760.5851.png`, at one dot to a pixel.

    Colours run from zero to the image's 99.5th percentile; the file's text fields `low` and `high` give
    both. Pixels without a spectrum are transparent. The first row is the lowest `y`.

    Parameters
    ----------
    images
        The result of `feature_images` or `ion_images`.
    folder
        The folder to make.
    overwrite
        Replace a folder of such pictures. One that holds anything else is never replaced.

    Returns
    -------
    The folder's path.

    Examples
    --------
    >>> import tempfile
    >>> import msw_flow
    >>> images = msw_flow.simulate_image(4, 3).msw.ion_images(mz=[3000, 9000])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sorted(file.name for file in msw_flow.write_png(images, f"{folder}/pictures").iterdir())
    ['mz_3000.0000.png', 'mz_9000.0000.png']
    """
    from PIL import Image, PngImagePlugin

    images = _stack(images)
    folder = Path(folder)
    _make_room(folder, overwrite or (folder.is_dir() and not any(folder.iterdir())))
    if folder.exists() and not (folder.is_dir() and all(own.match("mz_*.png") for own in folder.iterdir())):
        raise ConfigError(f"{folder} is not a folder of these pictures alone. Choose another name.")
    palette = _palette()
    with atomic(folder.absolute()) as draft:
        draft.mkdir()
        for name, values in zip(_names(images["mz"].values), images.values, strict=True):
            low, high = _limits(values)
            shades = np.rint(np.clip((values - low) / (high - low), 0, 1) * (_NO_PIXEL - 1))
            picture = Image.fromarray(np.where(np.isnan(values), _NO_PIXEL, shades).astype(np.uint8))
            picture.putpalette(palette)
            notes = PngImagePlugin.PngInfo()
            for key, text in {"mz": name, "low": repr(low), "high": repr(high)}.items():
                notes.add_text(key, text)
            picture.save(draft / f"mz_{name}.png", transparency=_NO_PIXEL, pnginfo=notes)
        remove(folder)
    return folder
