"""The grammar of Graphviz's DOT language. `dot.py` gives the statements their meaning.

This parser is our own because pydot's takes a hundred times as long as reading the same links from a table.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from fairwire.fairness.errors import InputError

MAX_SHOWN_LENGTH = 40  # characters of an unexpected word that an error shows
KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
# The kinds of token, besides the keywords and the signs, each of which is a kind of its own.
NAME = "a name"
EDGE_SIGN = "-- or ->"
END = "the end of the file"

_TOKEN = re.compile(
    r"""
    (?P<skipped>\s+ | //[^\n]* | \#[^\n]* | /\*.*?\*/)
    | (?P<edge_sign>--|->)
    | "(?P<quoted>(?:[^"\\]|\\.)*)"
    | (?P<word>-?[\d.]+[eE][-+]\d+ | -?[\w.]+)
    | (?P<sign>.)
    """,
    re.VERBOSE | re.DOTALL,
)
_ANGLE_BRACKET = re.compile("[<>]")


@dataclass
class Statement:
    """A node, a chain of edges, a subgraph, or defaults such as `edge [capacity=5]`."""

    parts: list["str | list[Statement]"]  # each a node's name or a subgraph; a chain has two or more
    attributes: dict[str, str]
    keyword: str = ""  # what the defaults are for


class Graph(NamedTuple):
    """One of the graphs in a file."""

    is_strict: bool
    is_directed: bool
    statements: list[Statement]


class _Token(NamedTuple):
    kind: str
    text: str
    position: int  # in the file's text


def parse_graphs(text: str) -> list[Graph]:
    """Return the graphs in a text, of which there is at least one."""
    return _Parser(text).graphs()


def _tokens(text: str) -> Iterator[_Token]:
    """Yield the words and signs of a text, without its comments."""
    position = 0
    while match := _TOKEN.match(text, position):
        start = position
        position = match.end()
        written = match.group()
        if match.lastgroup == "skipped":
            continue
        if match.lastgroup == "quoted":
            name = match["quoted"].replace("\\\n", "").replace('\\"', '"')
            yield _Token(NAME, name, start)
        elif match.lastgroup == "word":
            kind = written.lower() if written.lower() in KEYWORDS else NAME
            yield _Token(kind, written, start)
        elif match.lastgroup == "edge_sign":
            yield _Token(EDGE_SIGN, written, start)
        elif written == "<":
            position = _end_of_html(text, start)
            yield _Token(NAME, text[start:position], start)
        else:
            yield _Token(written, written, start)
    yield _Token(END, "", len(text))


def _end_of_html(text: str, start: int) -> int:
    """Return where a name in angle brackets ends, such as <<b>core</b>>."""
    depth = 0
    for bracket in _ANGLE_BRACKET.finditer(text, start):
        depth += 1 if bracket.group() == "<" else -1
        if depth == 0:
            return bracket.end()
    return len(text)


class _Parser:
    """Reads tokens from left to right, with a method for each part of the grammar."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = _tokens(text)
        self._next = next(self._tokens)

    def graphs(self) -> list[Graph]:
        graphs = [self._graph()]
        while self._next.kind != END:
            graphs.append(self._graph())
        return graphs

    def _graph(self) -> Graph:
        is_strict = self._skip("strict")
        is_directed = self._skip("digraph")
        if not is_directed:
            self._take("graph")
        self._skip(NAME)
        statements = self._block()
        self._skip(";")
        return Graph(is_strict, is_directed, statements)

    def _block(self) -> list[Statement]:
        """Read the statements between { and }."""
        self._take("{")
        statements = []
        while not self._skip("}"):
            if not self._skip(";") and not self._skip(","):
                statements.append(self._statement())
        return statements

    def _statement(self) -> Statement:
        if self._next.kind in ("graph", "node", "edge"):
            keyword = self._next.kind
            self._take(keyword)
            return Statement([], self._attributes(), keyword)
        parts = [self._node_or_subgraph()]
        if self._skip("="):  # an attribute of the graph, as in rankdir=LR
            self._name()
            return Statement([], {}, "graph")
        while self._skip(EDGE_SIGN):
            parts.append(self._node_or_subgraph())
        return Statement(parts, self._attributes())

    def _node_or_subgraph(self) -> str | list[Statement]:
        """Return a node's name without its port, as `s1` for `s1:eth0`, or else a subgraph's statements."""
        if self._skip("subgraph"):
            self._skip(NAME)
            return self._block()
        if self._next.kind == "{":
            return self._block()
        name = self._name()
        while self._skip(":"):
            self._name()
        return name

    def _attributes(self) -> dict[str, str]:
        """Read any lists such as [capacity=5, cost=2]."""
        attributes = {}
        while self._skip("["):
            while not self._skip("]"):
                if self._skip(",") or self._skip(";"):
                    continue
                key = self._name()
                attributes[key] = self._name() if self._skip("=") else ""
        return attributes

    def _name(self) -> str:
        """Read a name or a value, whose pieces may be joined with +."""
        name = self._take(NAME)
        while self._skip("+"):
            name += self._take(NAME)
        return name

    def _skip(self, kind: str) -> bool:
        """Pass over the next token if it is of this kind, and tell whether it was."""
        if self._next.kind != kind:
            return False
        self._next = next(self._tokens)
        return True

    def _take(self, kind: str) -> str:
        """Return the text of the next token, which must be of this kind."""
        text = self._next.text
        if not self._skip(kind):
            self._refuse(kind)
        return text

    def _refuse(self, expected: str) -> NoReturn:
        line = self._text.count("\n", 0, self._next.position) + 1
        found = END if self._next.kind == END else repr(self._next.text[:MAX_SHOWN_LENGTH])
        raise InputError(f"not valid DOT: line {line} has {found} where {expected} is expected")
