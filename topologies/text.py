"""Users' files as text, however they were saved, and the limits on what is read."""

import codecs
import re
import stat
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from fairwire.fairness.errors import InputError

MAX_BYTES = 64_000_000
MAX_DEPTH = 100
MAX_NODES = 20_000
MAX_LINKS = 100_000
MAX_FLOWS = 200_000
MAX_PHASES = 2_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is more than the limit of {limit:,}")


def read_bytes(path: Path) -> bytes:
    try:
        mode = path.stat().st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode)):
            raise InputError(f"{path}: this is not a file")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES // 1_000_000} MB")
    return data


def read_text(path: Path, notes: list[str] | None = None) -> str:
    return decode(read_bytes(path), path, notes)


def decode(data: bytes, path: Path, notes: list[str] | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32; else the encoding that an XML file declares, or Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        declared = re.match(rb"<\?xml[^>]*encoding=.((?:iso-8859-|windows-125)\d+)", data, re.IGNORECASE)
        legacy = declared[1].decode() if declared else "Windows-1252"
        try:
            text = data.decode(legacy if encoding == "utf-8" else encoding)
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"{path}: the text is cut short or in an unknown encoding; save it as UTF-8"
            ) from None
        if notes is not None and not declared:
            notes.append(f"{path.name} is not UTF-8, so it was read as {legacy}.")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def read_toml(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    text = read_text(path, notes).replace("\xa0", " ")  # as copied from a web page
    # The parser takes quadratic time over a long dotted key.
    if re.search(rf"(?m)^[ \t\[]*(?:[\w\"' -]+\.){{{MAX_DEPTH}}}", text):
        raise InputError(f"{path}: keys are nested deeper than the limit of {MAX_DEPTH}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply") from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:120]}" if line else ""
        hint = 'Text and quantities go in straight quotes, like "10Mbit"'
        raise InputError(f"{path}: not valid TOML: {error}{shown}. {hint}") from None


def clean_name(name: object) -> str:
    """One spelling for names that look the same."""
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\u200b", "").split())
