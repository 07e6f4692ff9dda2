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
MAX_TRANSFERS = 2_000_000
MAX_PHASES = 2_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = (
    b"PK\x03\x04",
    b"\x1f\x8b",
    b"\xd0\xcf\x11\xe0",
    b"%PDF",
    b"\x80\x04\x95",
)  # zip, gzip, xls, pdf, pickle
_CODE_PAGES = [
    "cp1251",
    "gbk",
    "cp932",
    "cp949",
    "big5",
    "cp1250",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "koi8_r",
]
# Western text has accented letters in ones and twos beside plain ones, and a few signs.
_ACCENTED = "[À-ÖØ-öø-ÿŠšŽžŒœ]"
_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_ACCENTED}{{1,2}}|{_ACCENTED}{{1,2}}(?=[A-Za-z])|(?<!\S)[àéèåÅÀ](?!\S)"
    r"|(?<![^\0-\x7f\xa0])[–—‘’“”«»…°µ€£§©®·×½²ºª]|\xa0"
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


def read_text(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path, notes, encoding)


def decode(data: bytes, path: Path, notes: list[str] | None = None, encoding: str | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32. Failing those: `encoding`, what an XML file declares, or Windows-1252."""
    unicode = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if unicode == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        unicode = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if data.startswith(_PACKED):
        raise InputError(
            f"{path}: this is a spreadsheet, an archive or another binary file; save it as text or CSV"
        )
    try:
        text = data.decode(unicode)
    except UnicodeDecodeError as error:
        if unicode != "utf-8":
            raise InputError(f"{path}: the text is cut short or damaged; save it as UTF-8") from None
        declared = re.match(rb"<\?xml[^>]*encoding=.(?!utf)([\w-]+)", data, re.IGNORECASE)
        if legacy := encoding or (declared and declared[1].decode()):
            text = _decode_as(data, path, legacy)
        else:
            text = _western(data, path, data.count(b"\n", 0, error.start) + 1)
            if notes is not None:
                notes.append(f"{path.name} is not UTF-8, so it was read as Windows-1252; see --encoding.")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if fenced := re.fullmatch(r"(?s)(\s*)```\w*(\n.*\n)```\s*", text):  # as copied from Markdown
        text = fenced[1] + fenced[2]
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def _decode_as(data: bytes, path: Path, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try cp1251, gbk, cp932 or cp949") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not {encoding}; mend it, or give another --encoding"
        ) from None


def _western(data: bytes, path: Path, line: int) -> str:
    """Windows-1252, if that reads like Western text. A few names cannot tell other code pages apart."""
    text = data.decode("cp1252", "replace")
    part_utf8 = re.search(rb"[\xc2-\xdf][\x80-\x9f\xa1-\xbf]|[\xe0-\xef][\x80-\xbf]{2}", data)
    if "\0" in text or (not part_utf8 and _WESTERN.sub("", text).isascii()):
        return text
    from charset_normalizer import from_bytes

    likely = [match.encoding for match in from_bytes(data, cp_isolation=_CODE_PAGES)][:3]
    raise InputError(
        f"{path}: line {line} is not UTF-8. If a stray byte is there, remove it; otherwise name the file's "
        f"code page with --encoding, such as {' or '.join(likely or _CODE_PAGES[:2])}"
    )


def read_toml(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> dict[str, Any]:
    text = read_text(path, notes, encoding).replace("\xa0", " ")  # as copied from a web page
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
