"""Sizes past which a file is refused, so that a damaged or hostile one cannot exhaust memory."""

from msw_flow.errors import InputError

MIB = 1 << 20

MAX_POINTS = 1 << 25  # In one spectrum. The longest FT-ICR spectra have about half as many.
MAX_SPECTRA = 1 << 24  # In one file.
MAX_TABLE_CELLS = 1 << 28  # In one text file, or one chunk of a Zarr or netCDF variable.
MAX_COLUMNS = 1 << 18  # Unless spectra are rows. More would leave each under 1,024 points.
MAX_WORKSHEET_CELLS = 1 << 25  # From A1 to the last row and column in use. All are held in memory.
MAX_ENCODED_BYTES = 24 * MAX_POINTS  # One array as stored: 64-bit pairs in base64, with line breaks.
MAX_DEPTH = 200  # Of XML elements.
MAX_METADATA_BYTES = 16 * MIB  # One line of text, an acqu file, one XML tag.
# Files that are read whole: Ciphergen XML, YAML, sheets, workbooks, packed netCDF.
MAX_DOCUMENT_BYTES = 256 * MIB
MAX_MEMBERS = 2_000_000  # In one archive.

# Deflate can reach 1,032 to 1. Very repetitive XML, such as imzML, stays near 100 to 1.
MAX_EXPANSION = 300
EXPANSION_ALLOWANCE = 64 * MIB


def check_expansion(expanded: int, compressed: int) -> None:
    """Raise if a file of `compressed` bytes has grown to more than it may."""
    if expanded > EXPANSION_ALLOWANCE + MAX_EXPANSION * compressed:
        raise InputError(
            f"it expands past the limit of {MAX_EXPANSION} times its compressed size. "
            "If you trust it, unpack it first."
        )


def checked_points(count: int) -> int:
    """`count`, if a spectrum can have that many points."""
    if not 0 <= count <= MAX_POINTS:
        raise InputError(
            f"it declares a spectrum of {count:,} points, outside the limit of 0 to {MAX_POINTS:,}. "
            "If that is right, export the m/z range in parts."
        )
    return count


def checked_spectra(count: int) -> int:
    """`count`, if a file can have that many spectra."""
    if count > MAX_SPECTRA:
        raise InputError(f"it has more spectra than the limit of {MAX_SPECTRA:,}. Split it.")
    return count
