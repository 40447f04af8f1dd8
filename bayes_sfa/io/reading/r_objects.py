"""The objects in an R data file, as the package rdata parses them. Nothing is converted until it is asked for."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayes_sfa.io.reading.encodings import decode_each
from bayes_sfa.io.reading.request import Request

_PARSERS = {b"X": ("_xdr", "ParserXDR"), b"A": ("_ascii", "ParserASCII"), b"B": ("_binary", "ParserBinary")}
# R's codes for the kinds of object that rdata cannot pass over, though fitted models and plots are full of them.
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _NAMESPACE, _BASE, _UNBOUND = 23, 24, 247, 248, 249, 250, 252
_UNKNOWN = (_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _NAMESPACE, _BASE, _UNBOUND)
_LIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 239, 240
# The codes of the objects that byte code is made of.
_BYTECODE = (2, 6, 21, _LIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, 243, 244)
_KIND_BITS, _HAS_ATTRIBUTES = 255, 512  # in an object's flags
_LATIN1, _UTF8 = 4, 8  # a string's flags


def parse(content: bytes, request: Request) -> "RObject":
    """Return the object in an .rds file, or the list of those in a workspace."""
    request.import_reader("rdata", "an R data file")
    start = re.match(rb"(?:RD.\d\r?\n)?([XAB])\r?\n", content)
    if start is None:
        raise request.error("the file is cut short. Copy it again.")
    module, name = _PARSERS[start[1]]
    base = getattr(request.import_reader(f"rdata.parser.{module}", "this kind of R data file"), name)
    parser = type("Parser", (_SkippingUnknown, base), {})
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 20_000))  # rdata goes one call deeper for each object of a workspace
    try:
        with request.parsing("R"):
            reader = parser(memoryview(content)[start.end() :], expand_altrep=False, altrep_constructor_dict={})
            parsed = reader.parse_all()
    finally:
        sys.setrecursionlimit(limit)
    return RObject(parsed.object, request, parsed.extra.encoding)


class _SkippingUnknown:
    """A mixin that makes one of rdata's parsers skip the objects that it does not know."""

    #: An integer that was read ahead to see an object's kind, and that the next `parse_int` must return.
    peeked: int | None = None

    def parse_int(self: Any) -> int:
        peeked, self.peeked = self.peeked, None
        return super().parse_int() if peeked is None else peeked  # type: ignore[misc]

    def parse_R_object(self: Any, references: Any = None, repeats: Any = None, info_int: int | None = None) -> Any:
        references = [] if references is None else references
        if info_int not in _BYTECODE:
            flags = self.parse_int()
            if flags & _KIND_BITS in _UNKNOWN:
                return self.skip_object(flags, references)
            # Byte code inside a constant of other byte code has a table of repeats of its own.
            self.peeked = flags
            repeats = None
            info_int = None
        elif info_int == _LIST_WITH_ATTRIBUTES:  # the two are laid out alike
            info_int = _CALL_WITH_ATTRIBUTES
        return super().parse_R_object(references, repeats, info_int)  # type: ignore[misc]

    def skip_object(self: Any, flags: int, references: list[Any]) -> Any:
        kind = flags & _KIND_BITS
        other = SimpleNamespace(info=SimpleNamespace(type=SimpleNamespace(name="OTHER")), attributes=None, value=None)
        if kind == _RAW and type(self).__bases__[1].__name__ == "ParserASCII":
            for _ in range(self.parse_int()):
                self._readline()
        elif kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind in (_PERSISTENT, _PACKAGE, _NAMESPACE):
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
        if kind in (_WEAK_REFERENCE, _PERSISTENT, _PACKAGE, _NAMESPACE):
            references.append(other)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return other


class RObject:
    """One object, with its attributes by name. `encoding` is that of the session which saved it, if the file says."""

    def __init__(self, node: Any, request: Request, encoding: str | None) -> None:
        self.request = request
        self.encoding = encoding
        self.form = ""  # the name of R's compact form (ALTREP), if the vector is in one
        attributes = node.attributes
        # R keeps some vectors in a short form: a sequence, numbers that are yet to become text, or a wrapped vector.
        while node.info.type.name == "ALTREP" and not self.form:
            description, state, inner_attributes = node.value
            if attributes is None:
                attributes = inner_attributes
            form = _symbol(description.value[0]).decode()
            if form.startswith("wrap_"):
                node = state.value[0]
            else:
                node = state
                self.form = form
        forms = {"compact_intseq": "INT", "compact_realseq": "REAL", "deferred_string": "STR", "": node.info.type.name}
        self.node = node
        self.kind = forms.get(self.form, "OTHER")
        self.attributes = {_symbol(pair.tag).decode("latin-1"): pair.value[0] for pair in _pairs(attributes)}

    def attribute(self, name: str) -> "RObject | None":
        """Return an attribute, if the object has it."""
        return self._wrap(self.attributes[name]) if name in self.attributes else None

    def text_attribute(self, name: str) -> list[str | None]:
        """Return an attribute that is text, such as the names or the classes, or else an empty list."""
        found = self.attribute(name)
        return found.texts() if found and found.kind == "STR" else []

    def members(self) -> list[tuple[str, "RObject"]]:
        """Return what a list or a workspace holds, each with its name or with ""."""
        if self.kind == "LIST":
            pairs = list(_pairs(self.node))
            names = self._decode([(_symbol(pair.tag), 0) for pair in pairs])
            return [(name or "", self._wrap(pair.value[0])) for name, pair in zip(names, pairs, strict=True)]
        nodes = self.node.value if self.kind == "VEC" else []
        names = self.text_attribute("names") or [""] * len(nodes)
        return [(name or "", self._wrap(node)) for name, node in zip(names, nodes, strict=True)]

    def numbers(self) -> np.ndarray:
        """Return a logical, integer or real vector as floats, with NaN for NA."""
        if self.form:
            size, first, step = self.node.value
            self.request.check_shape(int(size), 1)
            return first + step * np.arange(int(size))
        values = np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan)
        return np.where(np.isnan(values), np.nan, values)

    def texts(self) -> list[str | None]:
        """Return a character vector, with None for NA."""
        if not self.form:
            return self._decode([(node.value, node.info.gp) for node in self.node.value])
        source, scipen = map(self._wrap, self.node.value)
        penalty = np.inf if source.kind == "INT" else scipen.numbers()[0]
        return [None if np.isnan(value) else _as_character(value, penalty) for value in source.numbers()]

    def _wrap(self, node: Any) -> "RObject":
        return RObject(node, self.request, self.encoding)

    def _stated_encoding(self, flags: int) -> str:
        """A string's encoding as the file states it. ASCII leaves any other string to `decode_each`."""
        if flags & _LATIN1:
            return "cp1252"
        if flags & _UTF8:
            return "utf-8"
        return self.encoding if self.encoding and not self.request.encoding else "ascii"

    def _decode(self, strings: list[tuple[bytes | None, int]]) -> list[str | None]:
        """Decode by a string's own mark, else by ``encoding=``, else by the saving session's, else by a guess."""
        read: dict[tuple[bytes | None, int], str] = {}
        for text, flags in set(strings):
            if text is not None:
                with suppress(UnicodeError, LookupError):
                    read[text, flags] = text.decode(self._stated_encoding(flags))
        rest = {string for string in set(strings).difference(read) if string[0] is not None}
        unicode = (self.encoding or "").upper() == "UTF-8"
        decoded = decode_each((text for text, _ in rest if text), self.request, unicode=unicode)
        return [read.get(string, decoded.get(string[0])) for string in strings]  # type: ignore[arg-type]


def _pairs(pair: Any) -> Iterator[Any]:
    """Walk one of R's linked lists of named values."""
    while pair is not None and pair.info.type.name == "LIST":
        yield pair
        pair = pair.value[1]


def _symbol(node: Any) -> bytes:
    return b"" if node is None else (node.referenced_object or node).value.value or b""


def _as_character(value: float, penalty: float) -> str:
    """Write a number as R does: to 15 digits, and with an exponent where that is shorter by more than `penalty`."""
    if np.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    rounded = float(f"{value:.15g}") + 0.0
    fixed = np.format_float_positional(rounded if abs(value) < 1e15 else value, trim="-")
    short = np.format_float_scientific(rounded, trim="-")
    return short if len(fixed) > len(short) + penalty else fixed
