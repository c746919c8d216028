"""Printing for people and for logs. It needs no MPI."""

import io
import os
import sys
import textwrap
from contextlib import suppress
from typing import TYPE_CHECKING, TextIO

from prhmc.job import launcher

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


def terminal_width(stream: TextIO) -> int | None:
    """That of the terminal on which a stream ends, or None if it ends elsewhere.

    Under a launcher our own stream does not tell: MPICH always gives a rank a pipe, and Open MPI
    a terminal. So look at the launcher's, where the system lets us.
    """
    with suppress(OSError, ValueError):
        path = launcher.destination(stream.fileno())
        if not path:
            return os.get_terminal_size(stream.fileno()).columns or 80
        if path.startswith(("/dev/pts/", "/dev/tty")):
            with open(os.open(path, os.O_WRONLY | os.O_NOCTTY), "wb") as terminal:
                return os.get_terminal_size(terminal.fileno()).columns or 80
    return None


def folded(text: str, width: int | None) -> str:
    """With long lines broken only at spaces. A terminal would break them within words and paths."""
    if not width:
        return text

    def fold(line: str) -> str:
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        return textwrap.fill(
            line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )

    return "\n".join(line if len(line) <= width else fold(line) for line in text.split("\n"))


def tell(text: str, stream: TextIO | None = None) -> None:
    """Print text for a person. In a log each message keeps to its line, where grep finds it."""
    stream = stream or sys.stdout
    emit(folded(text, terminal_width(stream)), stream)


def emit(text: str, stream: TextIO) -> None:
    """Print a flushed line. A full disk or a closed pipe under the log ends only the log."""
    try:
        print(text, file=stream, flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


class _Output(io.FileIO):
    def write(self, data: "ReadableBuffer", /) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return memoryview(data).nbytes


def prepare_output() -> None:
    """Let printing survive an ASCII locale, and a reader such as `head` that has had enough."""
    for name in "stdout", "stderr":
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper) and stream is getattr(sys, f"__{name}__"):
            stream.flush()
            raw = io.BufferedWriter(_Output(stream.fileno(), "w", closefd=False))
            lines = io.TextIOWrapper(raw, stream.encoding, "backslashreplace", line_buffering=True)
            setattr(sys, name, lines)
