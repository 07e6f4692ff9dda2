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

SNIFFED_BYTES = 200  # so much of a file is looked at to recognise UTF-16 without a byte order mark
SUGGESTED_CODE_PAGES = 3  # the most that an error suggests
QUOTED_LINE_LENGTH = 120  # how much of a bad line an error shows

BYTE_ORDER_MARK = "\ufeff"
DOS_END_OF_FILE = "\x1a"
NO_BREAK_SPACE = "\xa0"
ZERO_WIDTH_SPACE = "\u200b"

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_SIGNATURES = (
    b"PK\x03\x04",  # zip
    b"\x1f\x8b",  # gzip
    b"\xd0\xcf\x11\xe0",  # xls
    b"%PDF",
    b"\x80\x04\x95",  # pickle
)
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
# Western text has accented letters in ones and twos beside plain ones, single ones, and a few signs.
_ACCENTED = "[À-ÖØ-öø-ÿŠšŽžŒœ]"
_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_ACCENTED}{{1,2}}|{_ACCENTED}{{1,2}}(?=[A-Za-z])"
    rf"|(?<![^\0-\x7f]){_ACCENTED}(?![^\0-\x7f])"
    r"|(?<![^\0-\x7f\xa0])[–—‘’“”«»…°µ€£§©®·×½²ºª]|\xa0"
)
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xdf][\x80-\x9f\xa1-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_XML_CODE_PAGE = re.compile(rb"<\?xml[^>]*encoding=.(?!utf)(?P<encoding>[\w-]+)", re.IGNORECASE)
_MARKDOWN_FENCES = re.compile(r"(?s)(?P<before>\s*)```\w*(?P<inside>\n.*\n)```\s*")


def check_count(count: int, limit: int, what: str) -> None:
    """Refuse a count that is over its limit. `what` is the plural of the thing that is counted."""
    if count > limit:
        raise InputError(f"{count:,} {what} is more than the limit of {limit:,}")


def read_bytes(path: Path) -> bytes:
    """Read a file or a pipe, unless it is larger than the limit."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode) and not stat.S_ISFIFO(mode):
            raise InputError(f"{path}: this is not a file")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        megabytes = MAX_BYTES // 1_000_000
        raise InputError(f"{path}: the file is larger than the limit of {megabytes} MB")
    return data


def read_text(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> str:
    """Read a text file in any encoding that `decode` knows."""
    return decode(read_bytes(path), path, notes, encoding)


def decode(data: bytes, path: Path, notes: list[str] | None = None, encoding: str | None = None) -> str:
    """Return a file's bytes as tidy text, and add to `notes` if the encoding had to be guessed.

    UTF-8, UTF-16 and UTF-32 come first. Failing those, it is `encoding`, what an XML file declares, or
    Windows-1252.
    """
    if data.startswith(_BINARY_SIGNATURES):
        raise InputError(
            f"{path}: this is a spreadsheet, an archive or another binary file; save it as text or CSV"
        )
    unicode_encoding = _unicode_encoding(data)
    try:
        text = data.decode(unicode_encoding)
    except UnicodeDecodeError as error:
        if unicode_encoding != "utf-8":
            raise InputError(f"{path}: the text is cut short or damaged; save it as UTF-8") from None
        code_page = encoding or _declared_code_page(data)
        if code_page:
            text = _decode_as(data, path, code_page)
        else:
            text = _decode_western(data, path, _line_of(error, data))
            if notes is not None:
                notes.append(f"{path.name} is not UTF-8, so it was read as Windows-1252; see --encoding.")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    text = _tidy(text)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def _unicode_encoding(data: bytes) -> str:
    """Return the encoding of Unicode that the bytes seem to be in."""
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of each ASCII character is 0.
    beginning = data[:SNIFFED_BYTES]
    if beginning.count(0) <= len(beginning) / 4:
        return "utf-8"
    if data[0] == 0:
        return "utf-16-be"
    return "utf-16-le"


def _declared_code_page(data: bytes) -> str | None:
    """Return the encoding that an XML file declares, unless it is one of Unicode's."""
    declaration = _XML_CODE_PAGE.match(data)
    if not declaration:
        return None
    return declaration["encoding"].decode()


def _line_of(error: UnicodeDecodeError, data: bytes) -> int:
    """Return the number of the line at which decoding failed."""
    return data.count(b"\n", 0, error.start) + 1


def _decode_as(data: bytes, path: Path, encoding: str) -> str:
    """Decode with an encoding that the user or the file names."""
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try cp1251, gbk, cp932 or cp949") from None
    except UnicodeDecodeError as error:
        line = _line_of(error, data)
        raise InputError(
            f"{path}: line {line} is not {encoding}; mend it, or give another --encoding"
        ) from None


def _decode_western(data: bytes, path: Path, bad_line: int) -> str:
    """Decode as Windows-1252, if that reads like Western text.

    Other code pages are only suggested, because a few names cannot tell them apart.
    """
    text = data.decode("cp1252", "replace")
    if "\0" in text:
        return text  # the caller refuses it as no text at all
    is_partly_utf8 = _UTF8_CHARACTER.search(data)
    if not is_partly_utf8 and _WESTERN.sub("", text).isascii():
        return text

    from charset_normalizer import from_bytes

    likely = [match.encoding for match in from_bytes(data, cp_isolation=_CODE_PAGES)]
    suggestions = likely[:SUGGESTED_CODE_PAGES] or _CODE_PAGES[:2]
    suggestions.append("cp1252")
    raise InputError(
        f"{path}: line {bad_line} is not UTF-8. If a stray byte is there, remove it; otherwise name the "
        f"file's code page with --encoding, such as {' or '.join(suggestions)}"
    )


def _tidy(text: str) -> str:
    """Make the ends of lines plain, and take off what saving the text or copying it from Markdown added."""
    text = text.lstrip(BYTE_ORDER_MARK).rstrip(DOS_END_OF_FILE)
    text = re.sub(r"\r+\n?", "\n", text)
    fenced = _MARKDOWN_FENCES.fullmatch(text)
    if fenced:
        return fenced["before"] + fenced["inside"]
    return text


def read_toml(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> dict[str, Any]:
    """Read a TOML file. An error quotes the line at fault."""
    text = read_text(path, notes, encoding)
    text = text.replace(NO_BREAK_SPACE, " ")  # as copied from a web page
    # The parser takes quadratic time over a long dotted key.
    if re.search(rf"(?m)^[ \t\[]*(?:[\w\"' -]+\.){{{MAX_DEPTH}}}", text):
        raise InputError(f"{path}: keys are nested deeper than the limit of {MAX_DEPTH}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply") from None
    except ValueError as error:
        cause = _with_quoted_line(str(error), text)
        hint = 'Text and quantities go in straight quotes, like "10Mbit"'
        raise InputError(f"{path}: not valid TOML: {cause}. {hint}") from None


def _with_quoted_line(message: str, text: str) -> str:
    """Add to the TOML parser's message the line of `text` that it names, if it names one."""
    place = re.search(r"at line (?P<number>\d+)", message)
    if not place:
        return message
    line_number = int(place["number"])
    lines = text.split("\n")
    line = lines[line_number - 1].strip()
    return f"{message}: {line[:QUOTED_LINE_LENGTH]}"


def clean_name(name: object) -> str:
    """Return one spelling for all names that look the same."""
    text = unicodedata.normalize("NFC", str(name))
    words = text.replace(ZERO_WIDTH_SPACE, "").split()
    return " ".join(words)
