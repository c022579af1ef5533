"""R's serialisation format (R Internals, section 1.8), as far as a data frame needs it. No R code runs.

A workspace may hold anything beside the data, such as fitted models with their functions and byte code. The package
`rdata` stops at those of a `glm`. Here they are stepped over, and text is decoded only when it is asked for.
"""

from __future__ import annotations

import codecs
import struct
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sdspec import limits
from sdspec.maths.arrays import Array

NO_INTEGER = -(2**31)
_SYMBOL, _PAIR, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILTIN, _STRING, _LOGICAL = range(1, 11)
_INTEGER, _DOUBLE, _COMPLEX, _TEXT, _DOTS = range(13, 18)
_LIST, _EXPRESSIONS, _BYTE_CODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = range(19, 26)
_ALTERNATIVE, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = range(238, 241)
_REPEAT = 243
_FIRST_OF_REPEATS = 244
_REFERENCE = 255
_PAIRS = (_PAIR, _CLOSURE, _PROMISE, _CALL, _DOTS)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, 254)
"""NULL, the built-in environments, and the marks of a missing argument and an unbound name."""
_CODE_PAIRS = (_PAIR, _CALL, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _FIRST_OF_REPEATS)
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN_1 = 1 << 14
_IS_UTF_8 = 1 << 15
_KINDS = {_LOGICAL: "logical", _INTEGER: "integer", _DOUBLE: "double"}


@dataclass(frozen=True, eq=False)
class RValue:
    kind: str
    """`logical`, `integer`, `double`, `text`, `list` or `other`."""
    items: Callable[[], Any]
    """Gives an array of numbers; or a list, of values or of texts with None for NA."""
    attributes: Mapping[str, RValue] = field(default_factory=dict)

    def attribute(self, name: str) -> list[Any]:
        return list(self.attributes[name].items()) if name in self.attributes else []


_OTHER = RValue("other", list)


class _Binary:
    def __init__(self, content: bytes, order: str) -> None:
        self._content = content
        self._order = order
        self._place = 0
        self._integer = struct.Struct(f"{order}i")
        self._string_header = struct.Struct(f"{order}ii")

    def integer(self) -> int:
        return int(self._integer.unpack(self.text(4))[0])

    def numbers(self, dtype: str, count: int) -> Array:
        return np.frombuffer(self.text(count * np.dtype(dtype).itemsize), self._order + dtype).astype(dtype)

    def text(self, length: int) -> bytes:
        if not 0 <= length <= len(self._content) - self._place:
            raise ValueError("it ends too early")
        self._place += length
        return self._content[self._place - length : self._place]

    def skip_strings(self, count: int) -> None:
        """Each is its flags, its length (-1 for NA) and its bytes."""
        content = self._content
        place = self._place
        header_at = self._string_header.unpack_from
        try:
            for _ in range(count):
                length = header_at(content, place)[1]
                place += 8 + length if length > 0 else 8
        except struct.error:
            raise ValueError("it ends too early") from None
        self._place = place


class _Ascii:
    """What `save(ascii = TRUE)` writes: one number or escaped string on each line."""

    def __init__(self, content: bytes) -> None:
        self._lines = content.splitlines()[1:]
        self._place = 0

    def _line(self) -> bytes:
        if self._place >= len(self._lines):
            raise ValueError("it ends too early")
        self._place += 1
        return self._lines[self._place - 1]

    def integer(self) -> int:
        return NO_INTEGER if (line := self._line()) == b"NA" else int(line)

    def _double(self) -> float:
        line = self._line().decode()
        return np.nan if line == "NA" else float.fromhex(line) if "x" in line else float(line)

    def numbers(self, dtype: str, count: int) -> Array:
        readers: dict[str, Callable[[], float]] = {
            "i4": self.integer,
            "f8": self._double,
            "u1": lambda: int(self._line(), 16),
        }
        return np.array([readers[dtype]() for _ in range(count)], dtype)

    def text(self, length: int) -> bytes:
        return codecs.decode(self._line().replace(b"\\?", b"?"), "unicode_escape").encode("latin-1")

    def skip_strings(self, count: int) -> None:
        for _ in range(count):
            self._line()
            if self.integer() >= 0:
                self._line()


class RFile:
    def __init__(self, content: bytes, encoding: str | None) -> None:
        """`encoding` is that of the strings which do not state theirs."""
        # A workspace starts with a line such as RDX3.
        body = content.partition(b"\n")[2] if content.startswith(b"RD") else content
        self._stream: _Binary | _Ascii
        if body[:2] in (b"X\n", b"B\n"):
            self._stream = _Binary(body[2:], ">" if body[:1] == b"X" else "<")
        elif body[:2] in (b"A\n", b"A\r"):
            self._stream = _Ascii(body)
        else:
            raise ValueError("it is not a file that R saved")
        if (version := int(self._stream.numbers("i4", 3)[0])) not in (2, 3):
            raise ValueError(f"it has version {version} of R's format, which is not known")
        native = self._stream.text(self._stream.integer()).decode("latin-1") if version == 3 else "cp1252"
        self._stated = encoding or "utf-8"
        self._fallbacks = [native, "cp1252"]
        self._references: list[RValue] = []
        self.guessed_encodings: set[str] = set()
        self.value = self._read()

    def _read(self, flags: int | None = None) -> RValue:
        stream = self._stream
        flags = stream.integer() if flags is None else flags
        if (code := flags & 255) in _CONSTANTS:
            return _OTHER
        if code == _REFERENCE:
            return self._references[((flags >> 8) or stream.integer()) - 1]
        if code == _SYMBOL:
            self._references.append(symbol := _listed("text", [self._string(stream)]))
            return symbol
        if code in _PAIRS:
            return self._pairs(flags)
        if code == _ALTERNATIVE:
            description = self._read()
            state = self._read()
            attributes = self._read()
            return replace(_expanded(description.items()[0].items()[0], state), attributes=_by_name(attributes))
        if code == _ENVIRONMENT or code in _NAMED_ENVIRONMENTS:
            self._skip_environment(is_named=code != _ENVIRONMENT)
            return _OTHER
        value = self._body(code)
        return replace(value, attributes=_by_name(self._read())) if flags & _HAS_ATTRIBUTES else value

    def _body(self, code: int) -> RValue:
        stream = self._stream
        if code in _KINDS:
            numbers = stream.numbers("f8" if code == _DOUBLE else "i4", self._length())
            return RValue(_KINDS[code], lambda: numbers)
        if code == _TEXT:
            count = self._length()
            texts = RValue("text", partial(self._strings, copy(stream), count))
            stream.skip_strings(count)
            return texts
        if code in (_LIST, _EXPRESSIONS):
            return _listed("list", [self._read() for _ in range(self._length())])
        if code == _COMPLEX:
            stream.numbers("f8", 2 * self._length())
        elif code == _RAW:
            stream.numbers("u1", self._length())
        elif code in (_SPECIAL, _BUILTIN, _STRING):
            if (length := stream.integer()) >= 0:
                stream.text(length)
        elif code == _BYTE_CODE:
            stream.integer()
            self._skip_byte_code()
        elif code == _POINTER:
            self._references.append(_OTHER)
            self._skip(2)
        elif code == _WEAK_REFERENCE:
            self._references.append(_OTHER)
        elif code != _S4:
            raise ValueError(f"it holds a value of type {code}, which is not known")
        return _OTHER

    def _length(self) -> int:
        if (length := self._stream.integer()) < 0:
            raise ValueError("it holds a vector of over two billion values")
        return length

    def _pairs(self, flags: int) -> RValue:
        """A linked list, as a list with names. Its last link holds NULL, or one more value."""
        names = list[str | None]()
        values = []
        while (flags & 255) in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self._skip(1)
            tag = self._read() if flags & _HAS_TAG else _OTHER
            names.append(tag.items()[0] if tag.kind == "text" else None)
            values.append(self._read())
            flags = self._stream.integer()
        values.append(self._read(flags))
        return replace(_listed("list", values), attributes={"names": _listed("text", names)})

    def _strings(self, start: _Binary | _Ascii, count: int) -> list[str | None]:
        stream = copy(start)
        return [self._string(stream) for _ in range(count)]

    def _string(self, stream: _Binary | _Ascii) -> str | None:
        flags = stream.integer()
        length = stream.integer()
        if length < 0:
            return None
        content = stream.text(length)
        stated = "latin-1" if flags & _IS_LATIN_1 else "utf-8" if flags & _IS_UTF_8 else self._stated
        for encoding in (stated, *self._fallbacks):
            try:
                text = content.decode(encoding)
            except (UnicodeError, LookupError):
                continue
            if encoding != stated:
                self.guessed_encodings.add(encoding.lower())
            return text
        self.guessed_encodings.add("latin-1")
        return content.decode("latin-1")

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self._read()

    def _skip_environment(self, *, is_named: bool) -> None:
        self._references.append(_OTHER)
        self._stream.integer()
        if is_named:
            self._stream.skip_strings(self._length())
        else:
            self._skip(4)  # Its parent, its frame, its hash table and its attributes.

    def _skip_byte_code(self) -> None:
        """The instructions, and then the constants, each after its type."""
        self._skip(1)
        for _ in range(self._length()):
            if (code := self._stream.integer()) == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(code)

    def _skip_constant(self, code: int) -> None:
        """A call in byte code has links of its own kind, which may repeat earlier ones."""
        stream = self._stream
        while code in _CODE_PAIRS:
            if code == _FIRST_OF_REPEATS:
                stream.integer()
                code = stream.integer()
            self._skip(2 if code in (_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES) else 1)
            self._skip_constant(stream.integer())
            code = stream.integer()
        if code == _REPEAT:
            stream.integer()
        else:
            self._skip(1)


def _listed(kind: str, items: list[Any]) -> RValue:
    return RValue(kind, lambda: items)


def _by_name(pairs: RValue) -> dict[str, RValue]:
    return dict(zip(pairs.attribute("names"), pairs.items(), strict=False))


def _expanded(name: str, state: RValue) -> RValue:
    """A vector that R keeps in a compact form: a sequence such as 20:1, a wrapped vector, or numbers as text."""
    if name in ("compact_intseq", "compact_realseq"):
        return RValue("integer" if name == "compact_intseq" else "double", partial(_sequence, *state.items()))
    if name.startswith("wrap_"):
        return state.items()[0]
    if name == "deferred_string":
        numbers, scipen = state.items()[:2]
        return RValue("text", partial(_as_character, numbers, int(scipen.items()[0])))
    return _OTHER


def _sequence(count: float, start: float, step: float) -> Array:
    if count > limits.DATA_CELLS:
        raise ValueError(f"it has {count:,.0f} rows, over the limit of {limits.DATA_CELLS:,} cells in use")
    return start + step * np.arange(int(count))


def _as_character(numbers: RValue, scipen: int) -> list[str | None]:
    """R writes a double to 15 digits, in fixed notation unless that is longer than the other by over `scipen`."""
    if numbers.kind == "integer":
        return [None if number == NO_INTEGER else str(int(number)) for number in numbers.items().tolist()]
    texts: list[str | None] = []
    for number in numbers.items().tolist():
        rounded = float(f"{number:.15g}")
        fixed = np.format_float_positional(rounded, trim="-")
        scientific = np.format_float_scientific(rounded, trim="-")
        texts.append(None if np.isnan(number) else fixed if len(fixed) <= len(scientific) + scipen else scientific)
    return texts
