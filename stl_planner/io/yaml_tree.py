"""YAML as a tree whose nodes know their lines. A scalar stays text until its reader asks for a number."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import yaml

from stl_planner import limits
from stl_planner.errors import LimitError, StlPlannerError, StlPlannerWarning, suggestion
from stl_planner.io.numerals import read_number

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNPRINTABLE = re.compile("[^\t\n\x20-\x7e\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_QUOTING_HINT = "if this is a formula, put it in quotes or on the lines below a '>'"
_CHARACTERS_PER_NODE = 100
"""A long scalar counts as one more node for each so many characters, so that its aliases are limited too."""


@dataclass(frozen=True)
class Document:
    """The text of a YAML document. `origin` names it in messages, and `kind` is the class of its errors."""

    text: str
    origin: str
    kind: type[StlPlannerError]

    @cached_property
    def line_starts(self) -> list[int]:
        """The offset in `text` of each line, with line breaks as YAML counts them."""
        return [0, *[match.end() for match in re.finditer("[\n\x85\u2028\u2029]", self.text)]]

    def offset(self, mark: Any) -> int:
        """The offset in `text` of a PyYAML mark."""
        starts = self.line_starts
        return starts[mark.line] + mark.column if mark.line < len(starts) else len(self.text)

    def line(self, offset: int) -> int:
        """The number, from 1, of the line that holds `offset`."""
        return self.text.count("\n", 0, offset) + 1

    def error(self, cause: str, offset: int, kind: type[StlPlannerError] | None = None) -> StlPlannerError:
        """An error, for the caller to raise, that names the file and the line of `offset`."""
        return (kind or self.kind)(f"{self.origin}, line {self.line(offset)}: {cause}")


@dataclass
class Node:
    """A YAML value, from offset `start` to `end` of its document. Its readers raise the document's error.

    `shape` is `scalar`, `list` or `mapping`. A mapping's `children` are its keys and values, interleaved.
    `style` is a scalar's quote or block indicator, and `size` counts the nodes, with aliases expanded.
    """

    document: Document
    shape: str
    start: int
    end: int
    value: str = ""
    style: str = ""
    children: list[Node] = field(default_factory=list)
    size: int = 1
    key: Node | None = None
    """The key under which this node, or the list that holds it, stands."""

    @property
    def is_null(self) -> bool:
        return self.shape == "scalar" and not self.style and self.value in ("", "~", "null", "Null", "NULL")

    @property
    def written(self) -> str:
        """The node's source text."""
        return self.document.text[self.start : self.end]

    def error(self, cause: str, kind: type[StlPlannerError] | None = None) -> StlPlannerError:
        """An error, for the caller to raise, that names this node's file, line and key."""
        label = "" if self.key is None else f"{self.key.value[:40]}: "
        return self.document.error(label + cause, self.start, kind)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this node's file and line before the message of an error from the block."""
        try:
            yield
        except StlPlannerError as error:
            line = self.document.line((self.key or self).start)
            error.args = (f"{self.document.origin}, line {line}: {error}",)
            raise

    def _unexpected(self, wanted: str) -> StlPlannerError:
        found = repr(self.value[:40]) if self.shape == "scalar" else f"a {self.shape}"
        hint = "; put a space after the colon" if re.match(r"\w+:\S", self.value) else ""
        return self.error(f"expected {wanted}, found {'nothing' if self.is_null else found}{hint}")

    def text(self, wanted: str = "text") -> str:
        """A scalar's stripped text, which may not be empty. `wanted` describes it in a message."""
        if self.shape != "scalar" or not self.value.strip():
            raise self._unexpected(wanted)
        return self.value.strip()

    def choice(self, options: Collection[str]) -> str:
        """One of `options`, written in any letter case."""
        word = self.text(" or ".join(options))
        if (option := _matched(word, options)) is None:
            raise self.error(f"unknown value {word[:40]!r}{suggestion(word[:40], options)}")
        return option

    def number(self, finite: bool = True) -> float:
        """A scalar as a number, which may be infinite unless `finite`."""
        if self.shape != "scalar":
            raise self._unexpected("a number")
        try:
            number = read_number(self.value)
        except ValueError as failure:
            raise self.error(str(failure)) from None
        if finite and not math.isfinite(number):
            raise self.error(f"expected a finite number, found {self.value[:40]!r}")
        return number

    def items(self, wanted: str = "a list") -> list[Node]:
        """A list's nodes. `wanted` describes it in a message."""
        if self.shape != "list":
            raise self._unexpected(wanted)
        return [replace(child, key=self.key) for child in self.children]

    def numbers(self, count: int, form: str, finite: bool = True) -> list[float]:
        """Exactly `count` numbers. `form` shows them in a message, as in `[low, high]`."""
        items = self.items(form)
        if self.written.startswith("[") and (len(items) != count or ";" in self.written):
            # YAML has split the list at its decimal commas too.
            inner = self.written[1:-1]
            words = inner.split(";") if ";" in inner else re.split(r",\s", inner)
            if len(words) == count:
                read = [replace(self, shape="scalar", value=word).number(finite) for word in words]
                if ";" not in inner:
                    warning = self.error(f"{self.written} is read with decimal commas, as {read}")
                    warnings.warn(str(warning), StlPlannerWarning, stacklevel=2)
                return read
        if len(items) != count:
            raise self.error(f"expected {count} numbers, {form}, found {len(items)}")
        return [item.number(finite) for item in items]

    def entries(self, known: Collection[str] | None = None, closed: bool = True) -> dict[str, Node]:
        """A mapping's values. `known` keys match in any letter case; if `closed`, others are errors."""
        if self.is_null:
            return {}
        if self.shape != "mapping":
            raise self._unexpected("keys with values, such as 'name: value'")
        entries: dict[str, Node] = {}
        for key, value in self._pairs():
            word = unicodedata.normalize("NFC", key.text("a name as the key"))
            name = word if known is None else _matched(word, known)
            if name is None and closed:
                hint = "; put a space after the colon" if ":" in word else suggestion(word[:40], known or ())
                raise replace(key, key=self.key).error(f"unknown key {word[:40]!r}{hint}")
            name = name or word
            if name in entries:
                first = self.document.line((entries[name].key or self).start)
                raise key.error(f"the key {word[:40]!r} is given twice, first on line {first}")
            entries[name] = replace(value, key=key)
        return entries

    def _pairs(self) -> list[tuple[Node, Node]]:
        """A mapping's keys and values, with those of merge keys (`<<`) included."""
        pairs: list[tuple[Node, Node]] = []
        merged: list[tuple[Node, Node]] = []
        for key, value in zip(self.children[::2], self.children[1::2], strict=True):
            before = pairs[-1][1] if pairs else None
            if key.value == "<<" and not key.style:
                for source in value.children if value.shape == "list" else [value]:
                    source.entries()
                    merged.extend(source._pairs())
            elif before and key.start == before.end + 1 and key.value[:1].isdigit() and value.is_null:
                # In {x: 2,5}, YAML takes the decimals for a key without a value.
                pairs[-1] = (pairs[-1][0], replace(before, value=f"{before.value},{key.value}"))
            else:
                pairs.append((key, value))
        inherited = {key.value: (key, value) for key, value in reversed(merged)}
        own = {key.value for key, _ in pairs}
        return [pair for name, pair in reversed(inherited.items()) if name not in own] + pairs


def _matched(word: str, known: Collection[str]) -> str | None:
    if word in known:
        return word
    folded = re.sub("[- ]", "_", word.casefold())
    return next((name for name in known if name.casefold() == folded), None)


def compose(text: str, origin: str, kind: type[StlPlannerError]) -> Node:
    """The one document in `text`, whose lines end in line feeds. Raises `kind` or LimitError."""
    if len(text) > limits.YAML_BYTES:
        raise LimitError(f"{origin}: the text is larger than the limit of {limits.YAML_BYTES:,} bytes")
    # Text pasted from a web page or a word processor is often indented with no-break spaces.
    document = Document(text.replace("\xa0", " "), origin, kind)
    if found := _UNPRINTABLE.search(text):
        raise document.error(f"unexpected character {found.group()!r}", found.start())
    try:
        roots = [root for root in _roots(document) if not root.is_null]
    except yaml.MarkedYAMLError as failure:
        raise _syntax_error(document, failure) from None
    if not roots:
        raise kind(f"{origin}: there is nothing in it")
    if len(roots) > 1:
        raise roots[1].error("a second document starts here; remove the '---' before it")
    return roots[0]


def _roots(document: Document) -> list[Node]:
    """Each document's root, built from parser events so that limits are checked before memory is spent."""
    stack: list[tuple[Node, str | None]] = [(Node(document, "list", 0, 0), None)]
    anchors: dict[str, Node] = {}
    total = 0
    for event in yaml.parse(document.text, _LOADER):
        start, end = document.offset(event.start_mark), document.offset(event.end_mark)
        tag = getattr(event, "tag", None)
        if tag is not None and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|seq|map)", tag):
            raise document.error(f"YAML reads a leading '!' as a tag; {_QUOTING_HINT}", start)
        if isinstance(event, yaml.CollectionStartEvent):
            if len(stack) > limits.YAML_NESTING:
                raise document.error(f"nested more than {limits.YAML_NESTING} deep", start, LimitError)
            shape = "mapping" if isinstance(event, yaml.MappingStartEvent) else "list"
            stack.append((Node(document, shape, start, end), event.anchor))
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            node, anchor = stack.pop()
            node.end, total = end, total + 1
        elif isinstance(event, yaml.ScalarEvent):
            node, anchor = Node(document, "scalar", start, end, event.value, event.style or ""), event.anchor
            if control := _UNPRINTABLE.search(event.value):
                raise document.error(f"unexpected character {control.group()!r}", start)
            node.size += len(event.value) // _CHARACTERS_PER_NODE
            total += node.size
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise document.error(f"the alias *{event.anchor} names no finished anchor above it", start)
            node, anchor = anchors[event.anchor], None
            total += node.size
        else:
            continue
        if total > limits.YAML_NODES:
            cause = f"more than {limits.YAML_NODES:,} values, with aliases counted as copies"
            raise document.error(f"{cause}; that is the limit", start, LimitError)
        if anchor is not None:
            anchors[anchor] = node
        stack[-1][0].children.append(node)
        stack[-1][0].size += node.size
    return stack[0][0].children


def _syntax_error(document: Document, failure: yaml.MarkedYAMLError) -> StlPlannerError:
    offset = min(document.offset(failure.problem_mark or failure.context_mark), len(document.text.rstrip()))
    opened = document.offset(failure.context_mark) if failure.context_mark else offset
    line = document.text.split("\n")[document.line(offset) - 1]
    problem, context = failure.problem or "", failure.context or ""
    if re.match(r" *\t", line) or "tab" in problem or document.text[offset : offset + 1] == "\t":
        return document.error("YAML does not allow a tab here; use spaces", offset)
    if "nesting depth" in problem:
        return document.error(f"nested more than {limits.YAML_NESTING} deep", offset, LimitError)
    if "mapping values" in problem and line.count(":") > 1:
        return document.error(f"YAML reads the second ':' as the end of a key; {_QUOTING_HINT}", offset)
    if "tag" in context + problem:
        return document.error(f"YAML reads a leading '!' as a tag; {_QUOTING_HINT}", offset)
    if "flow" in context or "quoted" in context:
        cause = f"the {document.text[opened : opened + 1]} that opens here is not closed as it should be"
        return document.error(f"{cause} ({problem} on line {document.line(offset)})", opened)
    if "simple key" in context:
        return document.error(
            "expected 'key: value', with a space after the colon; or indent this line", opened
        )
    first = re.match(r"""\s*[^\s:]+:\s+([\[{"'*&])""", line)
    if first and (line.rstrip()[-1] not in "]}\"'" or first[1] in "*&"):
        return document.error(f"YAML gives a leading {first[1]} its own meaning; {_QUOTING_HINT}", offset)
    return document.error(f"this is not valid YAML ({problem}); check the indentation and the colons", offset)
