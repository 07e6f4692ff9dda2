"""What a reader is given: the text of a user's file, and the options of the import."""

import glob
import io
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from fairwire.fairness.errors import InputError

from ..text import MAX_DEPTH, read_text
from .draft import MAX_NAME_LENGTH, Draft

# <?xml version="1.0" encoding="utf-8"?>
_XML_DECLARATION = re.compile(r"^\s*<\?xml[^>]*>")
# A line that holds only a comment: "  // made by hand".
_COMMENT_LINE = re.compile(r"(?m)^[ \t]*//.*")


@dataclass(frozen=True)
class Options:
    """The options of `fairwire import`."""

    flows: str | None
    seed: int
    capacity: str | None
    geographic_delay: bool
    topo: str | None
    custom: str | Path | None
    encoding: str | None


class InputFile:
    """A user's file. It is parsed as XML or JSON at most once, however many formats look at it."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        self.options = options
        self.notes: list[str] = []  # what was assumed to decode the text
        self.text = read_text(path, self.notes, options.encoding)

    def new_draft(self) -> Draft:
        """Return a draft with no nodes, which is named after this file."""
        name = self.path.stem[:MAX_NAME_LENGTH]
        return Draft(name, notes=list(self.notes))

    def find_beside(self, stem: str, suffix_pattern: str) -> Path | None:
        """Return the first file in this one's folder that has the stem and a matching suffix."""
        pattern = f"{glob.escape(stem)}.{suffix_pattern}"
        return min(self.path.parent.glob(pattern), default=None)

    def is_python(self) -> bool:
        return self.path.suffix == ".py"

    def is_xml(self) -> bool:
        """Tell whether the text begins as XML does."""
        return self.text.lstrip().startswith("<")

    def is_json(self) -> bool:
        """Tell whether the text, apart from comments, begins as a JSON object does."""
        return self._uncommented_text.lstrip().startswith("{")

    @cached_property
    def xml_root(self) -> Element:
        """Parse the text as XML, and take the namespaces off its tags."""
        try:
            return _parse_xml(self.text)
        except DefusedXmlException:
            raise InputError(
                "the XML declares entities, which are refused: they can expand without bound"
            ) from None
        except ElementTree.ParseError as error:
            raise InputError(f"not valid XML: {error}") from None

    @cached_property
    def json_object(self) -> dict[str, Any]:
        """Parse the text as JSON, in which whole lines may be comments."""
        try:
            return json.loads(self._uncommented_text)
        except ValueError as error:
            raise InputError(f"not valid JSON: {error}") from None

    @cached_property
    def _uncommented_text(self) -> str:
        return _COMMENT_LINE.sub("", self.text)


def _parse_xml(text: str) -> Element:
    """Return the root of the tree, and refuse a tree that is nested too deeply."""
    stream = io.StringIO(_XML_DECLARATION.sub("", text))
    depth = 0
    for event, element in ElementTree.iterparse(stream, ("start", "end")):
        if event == "start":
            depth += 1
        else:
            depth -= 1
        _, _, element.tag = element.tag.rpartition("}")  # "{namespace}node" becomes "node"
        if depth > MAX_DEPTH:
            raise InputError(f"elements are nested deeper than the limit of {MAX_DEPTH}")
    return element  # the root is the last element to end
