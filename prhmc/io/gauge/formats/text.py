"""Numbers out of headers, and users' words into them. Nothing here is collective."""

import re
from collections.abc import Mapping
from decimal import Decimal
from xml.sax.saxutils import escape

from prhmc.errors import InputError

MAX_VALUE = 100  # With its key, that fits the 128 bytes that Chroma and MILC allow a line.
_MAX_LINE = 800  # Some readers keep a logical file name in a buffer of 1024 bytes.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def quoted(text: str) -> str:
    """A file's text as it may appear in a message: short, and harmless to a terminal."""
    return ascii(text[:40]) + ("..." if len(text) > 40 else "")


def whole_number(name: str, text: str) -> int:
    return int(_matching(r"[+-]?[0-9]{1,18}", name, text, "a whole number of up to 18 digits"))


def hexadecimal(name: str, text: str) -> int:
    return int(_matching(r"(0[xX])?0{0,8}[0-9a-fA-F]{1,8}", name, text, "32 bits in hex"), 16)


def decimal(name: str, text: str) -> Decimal:
    pattern = r"[+-]?([0-9]{1,20}(\.[0-9]{0,80})?|\.[0-9]{1,80})([eE][+-]?[0-9]{1,3})?"
    return Decimal(_matching(pattern, name, text, "a number"))


def trajectory_number(text: str | None) -> int:
    """The number, or 0 if there is none: the links are good without it."""
    return int(text) if text and re.fullmatch(r"[0-9]{1,18}", text) else 0


def only_value(name: str, values: list[str]) -> str | None:
    """The value of an item that may be absent or repeated, but must not contradict itself."""
    for value in values:
        if value != values[0]:
            raise InputError(f"{name} is given as both {quoted(values[0])} and {quoted(value)}.")
    return values[0] if values else None


def xml_value(xml: str, tag: str) -> str | None:
    """The text in an element without children.

    This is a search and not a parser, because real files have XML that is not well formed. It
    takes linear time, and expands no entities.
    """
    xml = re.sub(r"<!--.*?(-->|\Z)", "", xml, flags=re.DOTALL)
    values = re.findall(rf"<(?:\w+:)?{tag}(?:\s[^<>]*)?>([^<]*)<", xml)
    return only_value(f"<{tag}>", [value.strip() for value in values])


def as_line(text: str, also: str = "") -> str:
    """Printable ASCII that cannot pass for a key or a header's end, with Python's escapes.

    The characters in `also` are escaped as well.
    """
    # Grid stops at any line that contains END_HEADER, wherever in the line.
    line = _escaped(text).replace("_HEADER", r"\x5fHEADER")
    for character in "=" + also:
        line = line.replace(character, rf"\x{ord(character):02x}")
    return line if len(line) <= _MAX_LINE else as_line(text[:-1], also)


def as_keys(keys: Mapping[str, object]) -> str:
    """Lines of `key = value`. MILC and GLU need exactly these spaces."""
    return "".join(f"{key} = {value}\n" for key, value in keys.items())


def as_xml(text: str) -> str:
    """ASCII that an XML parser reads as this text. What XML cannot hold gets Python's escapes."""
    legal = _NOT_IN_XML.sub(lambda match: _escaped(match[0]), text)
    return re.sub("[^ -~]", lambda match: f"&#{ord(match[0])};", escape(legal))


def _escaped(text: str) -> str:
    return text.encode("unicode_escape").decode()


def _matching(pattern: str, name: str, text: str, kind: str) -> str:
    if not re.fullmatch(pattern, text):
        raise InputError(f"{name} is {quoted(text)}, which is not {kind}.")
    return text
