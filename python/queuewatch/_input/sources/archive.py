"""The one table in a zip or tar archive."""

from __future__ import annotations

import re
import tarfile
import zipfile
from itertools import islice
from typing import IO, Any

from ..table import choose
from .packed import check_unpacked, check_whole

MAX_MEMBERS = 100_000

_HIDDEN = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^./]|Thumbs\.db$|desktop\.ini$)")
_NOT_DATA = re.compile(
    r"(?i)(?:^|/)(?:readme|licen[cs]e|notice|changelog|manifest|(?:md5|sha\d+)sums|_success)[^/]*$"
    r"|\.(?:md|rst|pdf|html?|docx?|png|jpe?g|svg|py|sh|sql|ya?ml|crc|md5|sha\d+)$"
)
#: A part that each kind of zipped workbook has.
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "[Content_Types].xml", "META-INF/manifest.xml"}


def archive_of(head: bytes) -> str | None:
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    return "tar" if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257] else None


def _choose(sizes: dict[str, int], wanted: str | None) -> str:
    names = [name for name in sizes if name == wanted or not _HIDDEN.search(name)]
    likely = [name for name in names if sizes[name] and not _NOT_DATA.search(name)]
    return choose(names, likely, wanted, "archived file", "member")


def _check_count(members: list[Any]) -> None:
    if len(members) > MAX_MEMBERS:
        raise ValueError(f"an archive may hold at most {MAX_MEMBERS:,} files")


def _open_zip(stream: Any, wanted: str | None) -> tuple[str, IO[bytes]] | None:
    archive = zipfile.ZipFile(stream)
    _check_count(archive.infolist())
    files = {entry.filename: entry for entry in archive.infolist() if not entry.filename.endswith("/")}
    if _WORKBOOK_PARTS & files.keys():
        size = sum(entry.file_size for entry in files.values())
        check_unpacked(size, sum(entry.compress_size for entry in files.values()))
        check_whole(sum(entry.compress_size for entry in files.values()))
        return None
    entry = files[_choose({name: entry.file_size for name, entry in files.items()}, wanted)]
    if entry.flag_bits & 1:
        raise ValueError(f"{entry.filename!r} in the archive is encrypted; unpack it and pipe it in")
    check_unpacked(entry.file_size, entry.compress_size)
    return entry.filename, archive.open(entry)


def _open_tar(stream: Any, wanted: str | None) -> tuple[str, IO[bytes]]:
    archive = tarfile.TarFile(fileobj=stream)
    _check_count(entries := list(islice(archive, MAX_MEMBERS + 1)))
    files = {entry.name.removeprefix("./"): entry for entry in entries if entry.isfile()}
    name = _choose({name: entry.size for name, entry in files.items()}, wanted)
    member = archive.extractfile(files[name])
    assert member is not None
    return name, member


def open_member(kind: str, stream: Any, wanted: str | None) -> tuple[str, IO[bytes]] | None:
    """The name and bytes of the archive's table. None if the archive is a workbook."""
    try:
        return (_open_zip if kind == "zip" else _open_tar)(stream, wanted)
    except (zipfile.BadZipFile, tarfile.TarError, NotImplementedError, UnicodeError, OSError) as error:
        what = "zip archive or workbook" if kind == "zip" else "tar archive"
        raise ValueError(f"the {what} cannot be read, and may be damaged or cut short: {error}") from None
