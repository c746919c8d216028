"""Text files as editors and spreadsheets save them. Not collective."""

import codecs
import re

_MARKS = [  # UTF-32 comes first, because its mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def encoding_of(start: bytes) -> str:
    """Judged by a file's first four bytes."""
    if marked := [name for mark, name in _MARKS if start.startswith(mark)]:
        return marked[0]
    if 0 in start[:2]:  # UTF-16 without a byte-order mark
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


def decode_text(content: bytes) -> str:
    """The text, with plain spaces and line ends. Bytes of an unknown code page become U+FFFD."""
    text = content.decode(encoding_of(content), errors="replace")
    return re.sub("\r+\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
