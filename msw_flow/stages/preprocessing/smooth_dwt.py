"""`smooth_dwt`: wavelet denoising, and the options that other users of the discrete transform share."""

from typing import Annotated, Literal

import xarray as xr
from pydantic import AfterValidator, Field

from msw_flow.engine.rows import transformed
from msw_flow.engine.stage import stage
from msw_flow.kernels.dwt.denoise import Component, Shrinkage, denoise
from msw_flow.kernels.dwt.filters import filters
from msw_flow.parameters import Options, or_just_one, param

MOST_LEVELS = 16  # Spectra are padded to a multiple of 2^levels.
WAVELET_HELP = "An orthogonal wavelet, by R's name (haar, d4, la8, s8, c6) or PyWavelets' (db2, sym4)."
TRANSFORM_HELP = "'dwt' is faster; 'modwt' does not depend on where the spectrum starts."


def _known(name: str) -> str:
    filters(name)
    return name


WaveletName = Annotated[str, AfterValidator(_known)]
Share = Annotated[float, Field(ge=0, le=1)]
Shares = Annotated[tuple[Share, ...], Field(min_length=1), or_just_one(Share)]


class DenoiseOptions(Options):
    levels: int = param(6, "Levels of the transform. Level j holds about 2^j points.", ge=1, le=MOST_LEVELS)
    wavelet: WaveletName = param("la8", WAVELET_HELP)
    transform: Literal["dwt", "modwt"] = param("dwt", TRANSFORM_HELP)
    thresholding: Literal["soft", "hard"] = param(
        "soft", "'soft' shrinks surviving coefficients by the local threshold; 'hard' keeps them whole."
    )
    local_quantiles: Shares = param(
        (1, 0.8, 0.6, 0.4, 0.2, 0),
        "Share of each block's coefficients to remove, for each level from the finest. The last repeats.",
    )
    global_quantiles: Shares = param((0.75,), "The same for each level as a whole. Higher is smoother.")
    local_window: int = param(500, "Coefficients in a block.", ge=1, le=10**6)

    def shrinkage(self, coarser: int = 0) -> Shrinkage:
        """What the kernel needs. `coarser` moves it all up by so many levels, and empties those below."""
        local, overall = self.local_quantiles, self.global_quantiles
        pairs = [(local[: k + 1][-1], overall[: k + 1][-1]) for k in range(self.levels)]
        return Shrinkage(
            filters(self.wavelet),
            self.transform == "dwt",
            [(1.0, 1.0)] * coarser + pairs,
            self.local_window,
            self.thresholding == "soft",
        )


class SmoothOptions(DenoiseOptions):
    component: Component = param(
        "smooth",
        "What to give: the smoothed spectrum, or its 'detail' or 'approximation', which add up to it.",
    )


@stage(SmoothOptions)
def smooth_dwt(spectra: xr.DataArray, options: SmoothOptions) -> xr.DataArray:
    """Denoise by removing the small coefficients of a discrete wavelet transform.

    Returns
    -------
    The chosen component of each spectrum, on the same axis.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=1000)
    >>> spectra.msw.smooth_dwt().shape
    (2, 1000)
    """
    how = options.shrinkage()
    return transformed(spectra, lambda one: denoise(one.y, how, options.component))
