"""The bytes of an input, wherever it lies: on disk, in a folder or in a zip."""

import codecs
import io
import lzma
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from csvr_stan.errors import InputError
from csvr_stan.files import expanded
from csvr_stan.io import limits

PathLike = str | os.PathLike[str]
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "cp1257"]
_DAMAGED_ZIP = (
    zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, RuntimeError
)  # fmt: skip


@dataclass(frozen=True)
class Source:
    """A file's content, and the name by which messages refer to it."""

    name: str
    content: bytes

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    def text(self, encoding: str | None = None) -> tuple[str, list[str]]:
        """The decoded text, and a notice if the encoding had to be inferred."""
        notices = []
        encoding = _marked_encoding(self.content) or encoding
        if encoding is None:
            try:
                return self.content.decode("utf-8"), []
            except UnicodeDecodeError:
                encoding = _code_page(self.content)
                notices.append(
                    f"{self.name} is not UTF-8 and was read as {encoding}. If names look wrong, "
                    "give its encoding (--encoding) or save it as UTF-8."
                )
        try:
            return self.content.decode(encoding).lstrip("\ufeff"), notices
        except LookupError:
            raise InputError(f"{self.name}: unknown encoding {encoding!r}") from None
        except UnicodeError as error:
            raise InputError(f"{self.name}: not valid {encoding} text ({error})") from None

    def unzip(self) -> list["Source"]:
        """The members of a zip, without folders and without an operating system's litter."""
        try:
            with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
                members = [m for m in archive.infolist() if not m.is_dir()]
                size = sum(member.file_size for member in members)
                _check_size(f"{self.name}, unpacked,", size, limits.MAX_UNPACKED_BYTES)
                return [
                    Source(f"{self.name}/{name}", archive.read(member))
                    for member in members
                    if not _is_litter(name := member.filename.replace("\\", "/"))
                ]
        except InputError:
            raise
        except _DAMAGED_ZIP as error:
            raise InputError(
                f"{self.name}: not a readable zip ({error}). It may be truncated or encrypted; "
                "copy or download it again."
            ) from None


def open_file(path: PathLike) -> Source:
    """Read a file whole."""
    path = expanded(path)
    try:
        _check_size(str(path), Path(path).stat().st_size, limits.MAX_FILE_BYTES)
        with open(path, "rb") as stream:
            content = stream.read(limits.MAX_FILE_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    _check_size(str(path), len(content), limits.MAX_FILE_BYTES)
    if not content:
        raise InputError(f"{path}: the file is empty")
    return Source(Path(path).as_posix(), content)


def open_collection(path: PathLike, suffixes: tuple[str, ...]) -> tuple[list[Source], list[str]]:
    """The files of a zip, or of a folder and those just inside it, and the names of the rest."""
    root = expanded(path)
    if not root.is_dir():
        members = open_file(root).unzip()
        return (
            [member for member in members if member.suffix in suffixes],
            [member.name for member in members if member.suffix not in suffixes],
        )
    files = [
        file
        for file in sorted([*root.glob("*"), *root.glob("*/*")])
        if file.is_file() and not _is_litter(file.relative_to(root).as_posix())
    ]
    wanted = [file for file in files if file.suffix.lower() in suffixes]
    _check_size(str(root), sum(f.stat().st_size for f in wanted), limits.MAX_UNPACKED_BYTES)
    return [open_file(file) for file in wanted], [f.as_posix() for f in files if f not in wanted]


def _is_litter(name: str) -> bool:
    parts = [part for part in name.split("/") if part != "."]
    return any(part == "__MACOSX" or part.startswith((".", "~$")) for part in parts)


def _check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{name} is over the limit of {limit // 2**20} MB")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[0::2].count(0) > len(start) / 4:
        return "utf-16-be"
    return None


def _code_page(content: bytes) -> str:
    """The Western code page, unless another makes clearly more sense of the text."""
    from charset_normalizer import from_bytes

    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    matches = from_bytes(b"\n".join(lines)[:100_000], cp_isolation=_CODE_PAGES)
    best = matches.best()
    western = [match for match in matches if "cp1252" in match.could_be_from_charset]
    if best is None or (western and western[0].chaos <= best.chaos + 0.1):
        return "cp1252"
    return best.encoding
