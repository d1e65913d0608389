# Generated from the declarations by `python -m msw_flow.stubs`. Do not edit it.
# fmt: off
# ruff: noqa

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypeAlias, overload

import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from xarray import DataArray, Dataset

from msw_flow.plots.accessor import Plots

Table: TypeAlias = pd.DataFrame | dd.DataFrame  # Lazy if the stage's input is.

class SpectraAccessor:
    """`array.msw`: every installed stage as a method, and the plots under `plot`."""

    def __init__(self, data: DataArray | Dataset) -> None: ...
    @property
    def plot(self) -> Plots: ...

    def annotate_peaks(
        self,
        peaks: Table,
        *,
        dim: str | None = None,
        tolerance: float | Literal['auto'] = 'auto',
        unit: Literal['ppm', 'Da'] = 'ppm',
        compounds: str | Mapping[str, float | str] | Sequence[Mapping[str, float | str | None] | float | str] | Sequence[Any] | PathLike[str],
        adducts: str | Sequence[str] | None = None,
    ) -> Table:
        """Name the peaks, or the ions of a mass list, that match a compound of yours as one of its adducts."""

    def assign_peaks(
        self,
        peaks: Table,
        features: Table,
        *,
        dim: str | None = None,
    ) -> Table:
        """Say which feature each peak belongs to."""

    def bin_spectra(
        self,
        *,
        dim: str | None = None,
        start: float = 2000.0,
        stop: float = 20000.0,
        step: float = 3.0,
    ) -> DataArray:
        """Add up each spectrum's points in bins of equal width. A point on an edge is in the bin above it."""

    def common_axis(
        self,
        peaks: Table | None = None,
        *,
        dim: str | None = None,
    ) -> Table:
        """Lay out one axis that spans all spectra, for `pool_spectra` and `find_features`."""

    def crop(
        self,
        *,
        dim: str | None = None,
        start: float | None = None,
        stop: float | None = None,
    ) -> DataArray:
        """Keep the points from `start` to `stop`, both included."""

    def cwt(
        self,
        *,
        dim: str | None = None,
        scales: float | Sequence[float] | NDArray[Any] = ...,
        wavelet: Literal['mexh'] | Sequence[Sequence[float] | NDArray[Any]] | NDArray[Any] | Callable[..., Any] = 'mexh',
        wavelet_limit: float = 8,
        wavelet_length: int = 1024,
        padding: Literal['reflect', 'edge'] = 'reflect',
    ) -> DataArray:
        """The continuous wavelet transform, with a new dimension `scale`."""

    def deisotope(
        self,
        peaks: Table,
        *,
        dim: str | None = None,
        charges: int | Sequence[int] | NDArray[Any] | None = None,
        composition: str = 'peptide',
        ion_mode: Literal['auto', 'positive', 'negative'] = 'auto',
        min_score: float = 0.0,
    ) -> Table:
        """Label the peaks that are isotopes of one ion with its envelope, charge and monoisotopic m/z."""

    @overload
    def detect_peaks(
        self,
        *,
        dim: str | None = None,
        shape: bool = True,
        allow_centroided: bool = False,
        false_peaks: float = 0.1,
        fwhm: float | None = None,
        resolving_power: float | None = None,
        method: Literal['auto'] = 'auto',
        keep_rejected: bool = False,
    ) -> Table:
        """Find peaks: one row for each, ordered by spectrum and position."""

    @overload
    def detect_peaks(
        self,
        *,
        dim: str | None = None,
        scales: float | Sequence[float] | NDArray[Any] = ...,
        wavelet: Literal['mexh'] | Sequence[Sequence[float] | NDArray[Any]] | NDArray[Any] | Callable[..., Any] = 'mexh',
        wavelet_limit: float = 8,
        wavelet_length: int = 1024,
        padding: Literal['reflect', 'edge'] = 'reflect',
        relative_amplitude: float = 0.01,
        absolute_amplitude: float | None = None,
        amplitude_excludes_raw: bool = False,
        maxima_algorithm: Literal['faster', 'classic', 'new'] = 'faster',
        min_maxima_window: int = 5,
        min_height: float | None = None,
        baseline_window: int = 1001,
        baseline_order: int = 2,
        max_gap: int = 3,
        ridge_window: Literal['doubleodd', 'halve'] | Callable[..., Any] = 'doubleodd',
        min_ridge_window: int = 5,
        skip_levels: Sequence[int] | NDArray[Any] = ...,
        max_scale: float = 128,
        shape: bool = True,
        allow_centroided: bool = False,
        snr_threshold: float = 3,
        peak_scale_range: float | Sequence[float] | NDArray[Any] = 5,
        min_ridge_scale: float = 24,
        include_nearby: bool = True,
        nearby_window: int | None = None,
        noise_method: Literal['quantile', 'sd', 'mad', 'data.mean', 'data.mean.quant'] = 'quantile',
        noise_window: int = 500,
        relative_noise_floor: float | None = None,
        absolute_noise_floor: float | None = None,
        edge_exclusion: float | None = None,
        refine: bool = False,
        keep_rejected: bool = False,
        method: Literal['cwt'],
    ) -> Table:
        """Find peaks: one row for each, ordered by spectrum and position."""

    @overload
    def detect_peaks(
        self,
        *,
        dim: str | None = None,
        levels: int = 6,
        wavelet: str = 'la8',
        transform: Literal['dwt', 'modwt'] = 'modwt',
        thresholding: Literal['soft', 'hard'] = 'soft',
        local_quantiles: float | Sequence[float] | NDArray[Any] = ...,
        global_quantiles: float | Sequence[float] | NDArray[Any] = ...,
        local_window: int = 500,
        shape: bool = True,
        allow_centroided: bool = False,
        method: Literal['dwt'],
        snr_threshold: float = 3,
        relative_amplitude: float = 0.001,
        relative_noise_floor: float | None = None,
        min_prominence: float = 2,
        maxima_window: int = 15,
        baseline_window: int = 301,
        noise_window: int = 500,
        two_sections: bool = False,
        section_boundary: float | None = None,
        section_levels: int = 2,
        keep_rejected: bool = False,
    ) -> Table:
        """Find peaks: one row for each, ordered by spectrum and position."""

    @overload
    def detect_peaks(
        self,
        *,
        dim: str | None = None,
        levels: int | Sequence[int] | NDArray[Any] = ...,
        wavelet: str = 'haar',
        transform: Literal['dwt', 'modwt'] = 'modwt',
        reflect: bool = True,
        keep_details: bool = True,
        keep_smooth: bool = False,
        shape: bool = True,
        allow_centroided: bool = False,
        method: Literal['mrd'],
        snr_threshold: float = 0,
        concavity_threshold: float = 0,
        input_is_detail: bool = False,
    ) -> Table:
        """Find peaks: one row for each, ordered by spectrum and position."""

    def feature_images(
        self,
        *,
        dim: str | None = None,
    ) -> DataArray:
        """Map each column of a feature matrix."""

    def feature_matrix(
        self,
        peaks: Table,
        features: Table,
        *,
        dim: str | None = None,
        value: str = 'height',
        fill: Literal['none', 'zero', 'spectra'] = 'none',
    ) -> DataArray:
        """Tabulate peaks by spectrum and feature. Of two peaks in one feature, the higher counts."""

    def filter_peaks(
        self,
        peaks: Table,
        *,
        dim: str | None = None,
        min_snr: float | None = None,
        min_height: float | None = None,
        min_relative_height: float | None = None,
        min_mz: float | None = None,
        max_mz: float | None = None,
        top: int | None = None,
    ) -> Table:
        """Keep the peaks that pass cut-offs: on S/N, height, relative height, m/z, or the top N."""

    def find_features(
        self,
        peaks: Table,
        axis: Table,
        design: Table | None = None,
        *,
        dim: str | None = None,
        tolerance: float | Literal['auto'] = 'auto',
        unit: Literal['ppm', 'Da'] = 'ppm',
        bins: float | Sequence[float] | NDArray[Any] | None = None,
        min_frequency: float = 0.0,
        where: Mapping[str, str | int | float] | None = None,
        pool: bool = False,
        false_features: float = 0.5,
    ) -> Table:
        """Find the compounds of a study, also those too faint for any one spectrum."""

    def find_markers(
        self,
        design: Table,
        *,
        dim: str | None = None,
        false_discovery_rate: float = 0.05,
        rescale: bool = True,
    ) -> Table:
        """Test each feature against each label that the design compares."""

    def fit_peaks(
        self,
        peaks: Table,
        *,
        dim: str | None = None,
        add_hidden: bool = True,
    ) -> Table:
        """Fit peaks with their spectrum's own shape: overlaps are shared out, and hidden peaks added."""

    def fitted_curves(
        self,
        peaks: Table,
        *,
        dim: str | None = None,
    ) -> Table:
        """The curves of the peaks that `fit_peaks` gave, for plotting or for checking a fit."""

    def group_peaks(
        self,
        peaks: Table,
        *,
        dim: str | None = None,
        tolerance: float | Literal['auto'] = 1000.0,
        unit: Literal['ppm', 'Da'] = 'ppm',
        bins: float | Sequence[float] | NDArray[Any] | None = None,
        min_frequency: float = 0.0,
        where: Mapping[str, str | int | float] | None = None,
        pool: bool = False,
    ) -> Table:
        """Gather the peaks of all spectra into features, or count them in fixed bins."""

    def ion_images(
        self,
        *,
        dim: str | None = None,
        tolerance: float = 1000.0,
        unit: Literal['ppm', 'Da'] = 'ppm',
        mz: float | Sequence[float] | NDArray[Any],
        statistic: Literal['sum', 'mean', 'max'] = 'sum',
    ) -> DataArray:
        """Map the intensity near each m/z, baseline included."""

    def learned_model(
        self,
        *,
        dim: str | None = None,
        false_peaks: float = 0.1,
        fwhm: float | None = None,
        resolving_power: float | None = None,
    ) -> Table:
        """What method `auto` learns from each spectrum: about one row for each peak width along the axis."""

    def local_maxima(
        self,
        *,
        dim: str | None = None,
        relative_amplitude: float = 0.01,
        absolute_amplitude: float | None = None,
        amplitude_excludes_raw: bool = False,
        maxima_algorithm: Literal['faster', 'classic', 'new'] = 'faster',
        min_maxima_window: int = 5,
        min_height: float | None = None,
        baseline_window: int = 1001,
        baseline_order: int = 2,
        include_raw: bool = True,
    ) -> DataArray:
        """Where each scale's coefficients have a local maximum above the amplitude threshold."""

    def mass_list(
        self,
        peaks: Table,
        *,
        dim: str | None = None,
        charges: int | Sequence[int] | NDArray[Any] | None = None,
        composition: str = 'peptide',
        ion_mode: Literal['auto', 'positive', 'negative'] = 'auto',
        min_score: float = 0.0,
    ) -> Table:
        """List the ions behind the peaks: one row for each isotope envelope, with its monoisotopic mass."""

    def match_calibrants(
        self,
        peaks: Table,
        features: Table | None = None,
        *,
        dim: str | None = None,
        tolerance: float | Literal['auto'] = 2000.0,
        unit: Literal['ppm', 'Da'] = 'ppm',
        calibrants: float | Sequence[float] | NDArray[Any] | None = None,
        model: Literal['shift', 'scale', 'linear', 'quadratic'] = 'linear',
        min_matches: int = 1,
    ) -> Table:
        """Look for known masses, or the batch's common peaks, among each spectrum's peaks."""

    def mean_spectrum(
        self,
        *,
        dim: str | None = None,
        by: str | Sequence[str] | None = None,
        pool: bool = False,
    ) -> DataArray:
        """Average spectra that share an axis. MS levels and polarities get separate means unless pooled."""

    def merge_replicates(
        self,
        design: Table,
        *,
        dim: str | None = None,
    ) -> DataArray:
        """Average the technical replicates of each sample, leaving out those that `replicate_agreement` flags."""

    def mrd_detail(
        self,
        *,
        dim: str | None = None,
        levels: int | Sequence[int] | NDArray[Any] = ...,
        wavelet: str = 'haar',
        transform: Literal['dwt', 'modwt'] = 'modwt',
        reflect: bool = True,
        keep_details: bool = True,
        keep_smooth: bool = False,
    ) -> DataArray:
        """Keep some levels of a multiresolution decomposition: a band-pass filter that moves no peak."""

    def normalize(
        self,
        *,
        dim: str | None = None,
        method: Literal['tic', 'area', 'rms', 'median', 'max'] = 'tic',
        target: float = 1.0,
    ) -> DataArray:
        """Scale each spectrum so that a measure of its size equals `target`. One of zeros stays as it is."""

    def peaks(
        self,
        *,
        dim: str | None = None,
        max_scale: float = 128,
        shape: bool = True,
        allow_centroided: bool = False,
        snr_threshold: float = 3,
        peak_scale_range: float | Sequence[float] | NDArray[Any] = 5,
        min_ridge_scale: float = 24,
        include_nearby: bool = True,
        nearby_window: int | None = None,
        noise_method: Literal['quantile', 'sd', 'mad', 'data.mean', 'data.mean.quant'] = 'quantile',
        noise_window: int = 500,
        relative_noise_floor: float | None = None,
        absolute_noise_floor: float | None = None,
        edge_exclusion: float | None = None,
        refine: bool = False,
        keep_rejected: bool = False,
    ) -> Table:
        """Keep the ridges that are long enough, strong enough and clear of the ends."""

    def pool_spectra(
        self,
        axis: Table,
        design: Table | None = None,
        *,
        dim: str | None = None,
    ) -> DataArray:
        """Average spectra on a common axis, whatever their own: all of them, and each group of a design."""

    def quality(
        self,
        peaks: Table | None = None,
        matches: Table | None = None,
        *,
        dim: str | None = None,
        min_peaks: int = 5,
    ) -> Table:
        """Describe each spectrum: size, noise and flags and, if they are given, its peaks and calibration."""

    def recalibrate(
        self,
        matches: Table,
        *,
        dim: str | None = None,
    ) -> DataArray:
        """Give each spectrum its corrected m/z axis. Intensities are not touched."""

    def recalibrate_peaks(
        self,
        peaks: Table,
        matches: Table,
        *,
        dim: str | None = None,
    ) -> Table:
        """Correct a peak table as `recalibrate` corrects its spectra, without detecting again."""

    def refine(
        self,
        peaks: Table | None = None,
        *,
        dim: str | None = None,
        max_scale: float = 128,
        index: Sequence[int] | NDArray[Any] = ...,
        scale: Sequence[float] | NDArray[Any] = ...,
    ) -> Table:
        """Search finer scales for the centre, scale and coefficient of peaks, or of given positions."""

    def remove_baseline(
        self,
        *,
        dim: str | None = None,
        method: Literal['snip', 'tophat', 'median', 'rolling_ball', 'rubberband', 'asls', 'arpls', 'airpls'] = 'snip',
        half_window: int = 100,
        stiffness: float = 100000000.0,
        keep: Literal['signal', 'baseline'] = 'signal',
        ends: Literal['extend', 'keep'] = 'extend',
    ) -> DataArray:
        """Estimate each spectrum's baseline and subtract it."""

    def replicate_agreement(
        self,
        design: Table,
        *,
        dim: str | None = None,
    ) -> Table:
        """Say how well each spectrum agrees with the other technical replicates of its sample."""

    def resample(
        self,
        *,
        dim: str | None = None,
        start: float | None = None,
        stop: float | None = None,
        step: float | None = None,
        ppm: float | None = None,
        method: Literal['linear', 'mean', 'sum'] = 'linear',
        outside: Literal['edge', 'zero'] = 'edge',
    ) -> DataArray:
        """Put all spectra on one axis. If they share none yet, give `start`, `stop`, and `step` or `ppm`."""

    def ridge_table(
        self,
        *,
        dim: str | None = None,
    ) -> Table:
        """One row for each point of each ridge, from its finest scale to its coarsest."""

    def ridges(
        self,
        *,
        dim: str | None = None,
        max_gap: int = 3,
        ridge_window: Literal['doubleodd', 'halve'] | Callable[..., Any] = 'doubleodd',
        min_ridge_window: int = 5,
        skip_levels: Sequence[int] | NDArray[Any] = ...,
        first_level: int = -1,
        last_level: int = 0,
        level_step: int = 1,
        max_ridges: int | None = None,
    ) -> Dataset:
        """Link maxima across scales: `ridge_position` and `coefficient` by ridge and scale; -1 and NaN off it."""

    def smooth_dwt(
        self,
        *,
        dim: str | None = None,
        levels: int = 6,
        wavelet: str = 'la8',
        transform: Literal['dwt', 'modwt'] = 'dwt',
        thresholding: Literal['soft', 'hard'] = 'soft',
        local_quantiles: float | Sequence[float] | NDArray[Any] = ...,
        global_quantiles: float | Sequence[float] | NDArray[Any] = ...,
        local_window: int = 500,
        component: Literal['smooth', 'detail', 'approximation'] = 'smooth',
    ) -> DataArray:
        """Denoise by removing the small coefficients of a discrete wavelet transform."""

    def smooth_savgol(
        self,
        *,
        dim: str | None = None,
        window: int = 11,
        order: int = 3,
    ) -> DataArray:
        """Smooth with a Savitzky-Golay filter. The window shrinks to fit a shorter spectrum."""

    def study_design(
        self,
        *,
        dim: str | None = None,
        sample: Literal['auto'] | str | Sequence[str] | None = 'auto',
        compare: Literal['auto'] | str | Sequence[str] | None = 'auto',
        blank: Literal['auto'] | Mapping[str, str | int | float] | None = 'auto',
        patch: int = 5,
    ) -> Table:
        """Work out from the labels which spectra are replicates, which are blanks, and what is to be compared."""

    def transform(
        self,
        *,
        dim: str | None = None,
        method: Literal['sqrt', 'log', 'log2', 'log10'] = 'sqrt',
    ) -> DataArray:
        """Even out the variance of intensities. Zero stays zero, and negative values keep their sign."""
