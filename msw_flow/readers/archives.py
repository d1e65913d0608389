"""The members of zip and tar archives. They are read in place; nothing is ever extracted."""

import tarfile
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.sources import File

SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz")
_ZIP_PACKING = {zipfile.ZIP_STORED: "stored", zipfile.ZIP_DEFLATED: "deflate"}


def members(path: str) -> list[File]:
    """The regular files of an archive. Links and devices are left out."""
    listing = _zip_members if path.lower().endswith(".zip") else _tar_members
    try:
        files = list(islice(listing(path), limits.MAX_MEMBERS + 1))
    except (zipfile.BadZipFile, tarfile.TarError, NotImplementedError) as error:
        raise InputError(f"the archive is damaged or cut short ({error}). Copy it again.") from None
    if len(files) > limits.MAX_MEMBERS:
        raise InputError(f"it has more members than the limit of {limits.MAX_MEMBERS:,}. Split it.")
    return files


def _zip_members(path: str) -> Iterator[File]:
    with zipfile.ZipFile(path) as archive:
        expanded = sum(item.file_size for item in archive.infolist())
        limits.check_expansion(expanded, Path(path).stat().st_size)
        for item in archive.infolist():
            if item.filename.endswith(("/", "\\")) or item.external_attr >> 28 == 0o12:  # Folder or link.
                continue
            if item.flag_bits & 1:
                raise InputError("the archive is encrypted. Unpack it first.")
            if item.compress_type not in _ZIP_PACKING:
                raise InputError(
                    f"{item.filename} is packed with zip method {item.compress_type}, and only deflate "
                    "can be read in place. Unpack the archive first."
                )
            packing = _ZIP_PACKING[item.compress_type]
            yield File(path, _tidy(item.filename), packing, item.header_offset, item.compress_size, item.CRC)


class _BoundedHeader(tarfile.TarInfo):
    """tarfile reads long names and pax records whole, at whatever size they declare."""

    def _proc_member(self, archive: tarfile.TarFile) -> tarfile.TarInfo:
        if self.size < 0 or (not self.isreg() and self.size > limits.MAX_METADATA_BYTES):
            raise tarfile.ReadError("a header declares an impossible size")
        return super()._proc_member(archive)  # type: ignore[misc]


def _tar_members(path: str) -> Iterator[File]:
    with Path(path).open("rb") as raw:
        packing = "tar.gz" if raw.read(2) == b"\x1f\x8b" else "tar"
    with File(path).open() as stream, tarfile.open(fileobj=stream, mode="r:", tarinfo=_BoundedHeader) as tar:
        earlier: dict[str, tarfile.TarInfo] = {}
        for item in tar:
            if item.issparse():
                raise InputError(f"{item.name} is stored as a sparse file. Unpack the archive first.")
            # tar stores identical files, such as acqu and acqus, as hard links to one copy.
            content = earlier[item.name] = earlier.get(item.linkname, item) if item.islnk() else item
            if content.isreg():
                yield File(path, _tidy(item.name), packing, content.offset_data, content.size)
        # tarfile takes a damaged header for the end. A real end is zeros, then gzip's checksum.
        stream.seek(tar.offset)
        if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise tarfile.ReadError("no end marker")
        while packing == "tar.gz" and stream.read(limits.MIB):
            pass


def _tidy(name: str) -> str:
    return "/".join(part for part in name.replace("\\", "/").split("/") if part not in ("", "."))
