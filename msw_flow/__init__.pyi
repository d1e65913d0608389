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

from msw_flow.accessor import SpectraAccessor as SpectraAccessor
from msw_flow.engine.stage import Reduction as Reduction
from msw_flow.engine.stage import stage as stage
from msw_flow.errors import ConfigError as ConfigError
from msw_flow.errors import InputError as InputError
from msw_flow.errors import MswFlowError as MswFlowError
from msw_flow.errors import MswFlowWarning as MswFlowWarning
from msw_flow.errors import RunError as RunError
from msw_flow.export import write_imzml as write_imzml
from msw_flow.export import write_mass_lists as write_mass_lists
from msw_flow.export import write_mgf as write_mgf
from msw_flow.export import write_mzml as write_mzml
from msw_flow.export.images import write_png as write_png
from msw_flow.export.images import write_tiff as write_tiff
from msw_flow.helpers.extend import extend_length as extend_length
from msw_flow.helpers.extend import extend_n_base as extend_n_base
from msw_flow.helpers.scales import gaussian_scales as gaussian_scales
from msw_flow.helpers.scales import lorentzian_scales as lorentzian_scales
from msw_flow.helpers.vectors import find_maxima as find_maxima
from msw_flow.helpers.vectors import maximum_window_sizes as maximum_window_sizes
from msw_flow.helpers.vectors import ridge_length as ridge_length
from msw_flow.kernels.cwt.wavelets import mexh as mexh
from msw_flow.parameters import Options as Options
from msw_flow.parameters import param as param
from msw_flow.plots.dashboard.page import Dashboard
from msw_flow.plots.report.page import write_report as write_report
from msw_flow.plots.saving import save_figure as save_figure
from msw_flow.results import Run as Run
from msw_flow.results import open_run as open_run
from msw_flow.simulation.spectra import simulate_with_truth as simulate_with_truth
from msw_flow.stages.detection.cwt_options import PreparedWavelets
from msw_flow.workflow.building import build_workflow as build_workflow
from msw_flow.workflow.presets import load_preset as load_preset
from msw_flow.workflow.runner import run_workflow as run_workflow

Table: TypeAlias = pd.DataFrame | dd.DataFrame  # Lazy if the stage's input is.

__version__: str
__all__ = [
    'ConfigError',
    'InputError',
    'MswFlowError',
    'MswFlowWarning',
    'Options',
    'Reduction',
    'Run',
    'RunError',
    'SpectraAccessor',
    'annotate_peaks',
    'assign_peaks',
    'bin_spectra',
    'build_workflow',
    'common_axis',
    'crop',
    'cwt',
    'dashboard',
    'deisotope',
    'detect_peaks',
    'extend_length',
    'extend_n_base',
    'feature_images',
    'feature_matrix',
    'filter_peaks',
    'find_features',
    'find_markers',
    'find_maxima',
    'fit_peaks',
    'fitted_curves',
    'gaussian_scales',
    'group_peaks',
    'ion_images',
    'learned_model',
    'load_preset',
    'local_maxima',
    'lorentzian_scales',
    'mass_list',
    'match_calibrants',
    'maximum_window_sizes',
    'mean_spectrum',
    'merge_replicates',
    'mexh',
    'mrd_detail',
    'mz_near_ticks',
    'mz_to_tick',
    'normalize',
    'open_run',
    'open_spectra',
    'param',
    'peaks',
    'pool_spectra',
    'prepare_wavelets',
    'quality',
    'recalibrate',
    'recalibrate_peaks',
    'refine',
    'remove_baseline',
    'replicate_agreement',
    'resample',
    'ridge_length',
    'ridge_table',
    'ridges',
    'run_workflow',
    'save_figure',
    'simulate_image',
    'simulate_spectra',
    'simulate_with_truth',
    'smooth_dwt',
    'smooth_savgol',
    'stage',
    'study_design',
    'tick_to_mz',
    'ticks_near_mz',
    'transform',
    'write_imzml',
    'write_mass_lists',
    'write_mgf',
    'write_mzml',
    'write_png',
    'write_report',
    'write_tiff',
]

def annotate_peaks(
    spectra: DataArray,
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
    spectra: DataArray,
    peaks: Table,
    features: Table,
    *,
    dim: str | None = None,
) -> Table:
    """Say which feature each peak belongs to."""

def bin_spectra(
    spectra: DataArray,
    *,
    dim: str | None = None,
    start: float = 2000.0,
    stop: float = 20000.0,
    step: float = 3.0,
) -> DataArray:
    """Add up each spectrum's points in bins of equal width. A point on an edge is in the bin above it."""

def common_axis(
    spectra: DataArray,
    peaks: Table | None = None,
    *,
    dim: str | None = None,
) -> Table:
    """Lay out one axis that spans all spectra, for `pool_spectra` and `find_features`."""

def crop(
    spectra: DataArray,
    *,
    dim: str | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> DataArray:
    """Keep the points from `start` to `stop`, both included."""

def cwt(
    spectra: DataArray,
    *,
    dim: str | None = None,
    scales: float | Sequence[float] | NDArray[Any] = ...,
    wavelet: Literal['mexh'] | Sequence[Sequence[float] | NDArray[Any]] | NDArray[Any] | Callable[..., Any] = 'mexh',
    wavelet_limit: float = 8,
    wavelet_length: int = 1024,
    padding: Literal['reflect', 'edge'] = 'reflect',
) -> DataArray:
    """The continuous wavelet transform, with a new dimension `scale`."""

def dashboard(
    source: Any,
    *,
    spectrum: int | str | None = None,
    read: Mapping[str, Any] | None = None,
    dim: str | None = None,
    shape: bool = True,
    allow_centroided: bool = False,
    false_peaks: float = 0.1,
    fwhm: float | None = None,
    resolving_power: float | None = None,
    method: Literal['auto', 'cwt', 'dwt', 'mrd'] = 'auto',
    keep_rejected: bool = False,
    scales: float | Sequence[float] | NDArray[Any] = ...,
    wavelet: Literal['mexh'] | Sequence[Sequence[float] | NDArray[Any]] | NDArray[Any] | Callable[..., Any] | str = ...,
    wavelet_limit: float = 8,
    wavelet_length: int = 1024,
    padding: Literal['reflect', 'edge'] = 'reflect',
    relative_amplitude: float = ...,
    absolute_amplitude: float | None = None,
    amplitude_excludes_raw: bool = False,
    maxima_algorithm: Literal['faster', 'classic', 'new'] = 'faster',
    min_maxima_window: int = 5,
    min_height: float | None = None,
    baseline_window: int = ...,
    baseline_order: int = 2,
    max_gap: int = 3,
    ridge_window: Literal['doubleodd', 'halve'] | Callable[..., Any] = 'doubleodd',
    min_ridge_window: int = 5,
    skip_levels: Sequence[int] | NDArray[Any] = ...,
    max_scale: float = 128,
    snr_threshold: float = ...,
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
    levels: int | int | Sequence[int] | NDArray[Any] = ...,
    transform: Literal['dwt', 'modwt'] = 'modwt',
    thresholding: Literal['soft', 'hard'] = 'soft',
    local_quantiles: float | Sequence[float] | NDArray[Any] = ...,
    global_quantiles: float | Sequence[float] | NDArray[Any] = ...,
    local_window: int = 500,
    min_prominence: float = 2,
    maxima_window: int = 15,
    two_sections: bool = False,
    section_boundary: float | None = None,
    section_levels: int = 2,
    reflect: bool = True,
    keep_details: bool = True,
    keep_smooth: bool = False,
    concavity_threshold: float = 0,
    input_is_detail: bool = False,
) -> Dashboard:
    """Tune `detect_peaks` by eye, and explore a study or an image."""

def deisotope(
    spectra: DataArray,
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
    spectra: DataArray,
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
    spectra: DataArray,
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
    spectra: DataArray,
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
    spectra: DataArray,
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
    matrix: DataArray,
    *,
    dim: str | None = None,
) -> DataArray:
    """Map each column of a feature matrix."""

def feature_matrix(
    spectra: DataArray,
    peaks: Table,
    features: Table,
    *,
    dim: str | None = None,
    value: str = 'height',
    fill: Literal['none', 'zero', 'spectra'] = 'none',
) -> DataArray:
    """Tabulate peaks by spectrum and feature. Of two peaks in one feature, the higher counts."""

def filter_peaks(
    spectra: DataArray,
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
    spectra: DataArray,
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
    matrix: DataArray,
    design: Table,
    *,
    dim: str | None = None,
    false_discovery_rate: float = 0.05,
    rescale: bool = True,
) -> Table:
    """Test each feature against each label that the design compares."""

def fit_peaks(
    spectra: DataArray,
    peaks: Table,
    *,
    dim: str | None = None,
    add_hidden: bool = True,
) -> Table:
    """Fit peaks with their spectrum's own shape: overlaps are shared out, and hidden peaks added."""

def fitted_curves(
    spectra: DataArray,
    peaks: Table,
    *,
    dim: str | None = None,
) -> Table:
    """The curves of the peaks that `fit_peaks` gave, for plotting or for checking a fit."""

def group_peaks(
    spectra: DataArray,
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
    spectra: DataArray,
    *,
    dim: str | None = None,
    tolerance: float = 1000.0,
    unit: Literal['ppm', 'Da'] = 'ppm',
    mz: float | Sequence[float] | NDArray[Any],
    statistic: Literal['sum', 'mean', 'max'] = 'sum',
) -> DataArray:
    """Map the intensity near each m/z, baseline included."""

def learned_model(
    spectra: DataArray,
    *,
    dim: str | None = None,
    false_peaks: float = 0.1,
    fwhm: float | None = None,
    resolving_power: float | None = None,
) -> Table:
    """What method `auto` learns from each spectrum: about one row for each peak width along the axis."""

def local_maxima(
    coefficients: DataArray,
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
    spectra: DataArray,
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
    spectra: DataArray,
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
    spectra: DataArray,
    *,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    pool: bool = False,
) -> DataArray:
    """Average spectra that share an axis. MS levels and polarities get separate means unless pooled."""

def merge_replicates(
    matrix: DataArray,
    design: Table,
    *,
    dim: str | None = None,
) -> DataArray:
    """Average the technical replicates of each sample, leaving out those that `replicate_agreement` flags."""

def mrd_detail(
    spectra: DataArray,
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

def mz_near_ticks(
    ticks: ArrayLike,
    error: float = 0.003,
    *,
    t0: float = 9e-08,
    a: float = 336301655.051424,
    b: float = 0,
    voltage: float = 20000,
    interval: float = 4e-09,
) -> NDArray[np.int64]:
    """The whole m/z values that lie near the m/z of any of the ticks."""

def mz_to_tick(
    mz: ArrayLike,
    *,
    t0: float = 9e-08,
    a: float = 336301655.051424,
    b: float = 0,
    voltage: float = 20000,
    interval: float = 4e-09,
) -> NDArray[np.int64]:
    """The last clock tick at or before each m/z."""

def normalize(
    spectra: DataArray,
    *,
    dim: str | None = None,
    method: Literal['tic', 'area', 'rms', 'median', 'max'] = 'tic',
    target: float = 1.0,
) -> DataArray:
    """Scale each spectrum so that a measure of its size equals `target`. One of zeros stays as it is."""

def open_spectra(
    inputs: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    chunks: int | None = None,
    errors: Literal['raise', 'skip'] = 'raise',
    ms_level: int | Literal['all'] = 1,
    polarity: Literal['positive', 'negative'] | None = None,
    sample_sheet: str | None = None,
    layout: Literal['auto', 'shared', 'separate'] = 'auto',
    delimiter: Literal[',', ';', '|', 'tab', 'space'] | None = None,
    decimal: Literal['.', ','] | None = None,
    encoding: str | None = None,
    mz_column: int | str | None = None,
    intensity_columns: Sequence[int | str] | None = None,
    variable: str | None = None,
    folder_labels: str | Sequence[str] | None = None,
    lock_mass: bool = False,
    table_shape: Literal['auto', 'columns', 'rows', 'long', 'pairs'] = 'auto',
) -> DataArray:
    """Open files of spectra as one lazy array."""

def peaks(
    ridges: Dataset,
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
    spectra: DataArray,
    axis: Table,
    design: Table | None = None,
    *,
    dim: str | None = None,
) -> DataArray:
    """Average spectra on a common axis, whatever their own: all of them, and each group of a design."""

def prepare_wavelets(
    length: int,
    *,
    padding: str = 'edge',
    scales: float | Sequence[float] | NDArray[Any] = ...,
    wavelet: Literal['mexh'] | Sequence[Sequence[float] | NDArray[Any]] | NDArray[Any] | Callable[..., Any] = 'mexh',
    wavelet_limit: float = 8,
    wavelet_length: int = 1024,
) -> PreparedWavelets:
    """The filters for spectra of `length` points. `options` are those of `cwt`."""

def quality(
    spectra: DataArray,
    peaks: Table | None = None,
    matches: Table | None = None,
    *,
    dim: str | None = None,
    min_peaks: int = 5,
) -> Table:
    """Describe each spectrum: size, noise and flags and, if they are given, its peaks and calibration."""

def recalibrate(
    spectra: DataArray,
    matches: Table,
    *,
    dim: str | None = None,
) -> DataArray:
    """Give each spectrum its corrected m/z axis. Intensities are not touched."""

def recalibrate_peaks(
    spectra: DataArray,
    peaks: Table,
    matches: Table,
    *,
    dim: str | None = None,
) -> Table:
    """Correct a peak table as `recalibrate` corrects its spectra, without detecting again."""

def refine(
    spectra: DataArray,
    peaks: Table | None = None,
    *,
    dim: str | None = None,
    max_scale: float = 128,
    index: Sequence[int] | NDArray[Any] = ...,
    scale: Sequence[float] | NDArray[Any] = ...,
) -> Table:
    """Search finer scales for the centre, scale and coefficient of peaks, or of given positions."""

def remove_baseline(
    spectra: DataArray,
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
    matrix: DataArray,
    design: Table,
    *,
    dim: str | None = None,
) -> Table:
    """Say how well each spectrum agrees with the other technical replicates of its sample."""

def resample(
    spectra: DataArray,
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
    ridges: Dataset,
    *,
    dim: str | None = None,
) -> Table:
    """One row for each point of each ridge, from its finest scale to its coarsest."""

def ridges(
    maxima: DataArray,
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

def simulate_image(
    columns: int = 16,
    rows: int = 12,
    kind: str = 'linear',
    seed: int = 0,
    *,
    missing: float = 0.05,
    length: int | None = None,
    peaks: int | None = None,
    width: float = 1.0,
    noise: float = 1.0,
    tailing: float | None = None,
    correlation: float | None = None,
    shared: bool = True,
    groups: int = 1,
    effect: float = 4.0,
    drift_ppm: float = 0.0,
) -> DataArray:
    """An image of a disc on a background, each with its own marker compounds."""

def simulate_spectra(
    count: int = 1,
    kind: str = 'linear',
    seed: int = 0,
    *,
    length: int | None = None,
    peaks: int | None = None,
    width: float = 1.0,
    noise: float = 1.0,
    tailing: float | None = None,
    correlation: float | None = None,
    shared: bool = True,
    groups: int = 1,
    effect: float = 4.0,
    drift_ppm: float = 0.0,
) -> DataArray:
    """Simulated spectra with dimensions `spectrum` and `mz`. See `simulate_with_truth` for the options."""

def smooth_dwt(
    spectra: DataArray,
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
    spectra: DataArray,
    *,
    dim: str | None = None,
    window: int = 11,
    order: int = 3,
) -> DataArray:
    """Smooth with a Savitzky-Golay filter. The window shrinks to fit a shorter spectrum."""

def study_design(
    spectra: DataArray,
    *,
    dim: str | None = None,
    sample: Literal['auto'] | str | Sequence[str] | None = 'auto',
    compare: Literal['auto'] | str | Sequence[str] | None = 'auto',
    blank: Literal['auto'] | Mapping[str, str | int | float] | None = 'auto',
    patch: int = 5,
) -> Table:
    """Work out from the labels which spectra are replicates, which are blanks, and what is to be compared."""

def tick_to_mz(
    ticks: ArrayLike,
    *,
    t0: float = 9e-08,
    a: float = 336301655.051424,
    b: float = 0,
    voltage: float = 20000,
    interval: float = 4e-09,
) -> NDArray[np.float64]:
    """The m/z at clock ticks: `voltage * (a * (ticks * interval - t0)**2 + b)`."""

def ticks_near_mz(
    mz: ArrayLike,
    error: float = 0.003,
    *,
    t0: float = 9e-08,
    a: float = 336301655.051424,
    b: float = 0,
    voltage: float = 20000,
    interval: float = 4e-09,
) -> NDArray[np.int64]:
    """The clock ticks that lie near any of the m/z values."""

def transform(
    spectra: DataArray,
    *,
    dim: str | None = None,
    method: Literal['sqrt', 'log', 'log2', 'log10'] = 'sqrt',
) -> DataArray:
    """Even out the variance of intensities. Zero stays zero, and negative values keep their sign."""
