"""Writing to the terminal, so that users' text stays text and a closed pipe is no crash."""

import contextlib
import os
import sys
from collections.abc import Iterable
from typing import TextIO

from mcstat.errors import McstatError


def printable(text: str) -> str:
    r"""With control characters, line breaks among them, written as escapes.

    >>> print(printable("θ\x1b[2J"))
    θ\x1b[2J
    """
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def show(lines: Iterable[str]) -> None:
    """Print results on standard output."""
    try:
        is_exact = _write(sys.stdout, lines)
    except OSError as error:
        raise McstatError(f"The results could not be written: {error.strerror or error}.") from error
    if not is_exact:
        tell(f"characters that {sys.stdout.encoding} lacks are shown as escapes. Set PYTHONIOENCODING=utf-8.")


def tell(message: str) -> None:
    """Print one line on standard error."""
    complain([f"mcstat: {message}"])


def complain(lines: Iterable[str]) -> None:
    with contextlib.suppress(OSError):
        _write(sys.stderr, lines)


def _write(stream: TextIO | None, lines: Iterable[str]) -> bool:
    """Whether the stream's encoding has every character."""
    if stream is None:
        raise OSError("the output is closed")
    text = "".join(f"{printable(line)}\n" for line in lines)
    encoding = stream.encoding or "utf-8"
    encodable = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        stream.write(encodable)
        stream.flush()
    except OSError:
        # Python flushes once more as it exits, and would report the same failure again.
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
    return encodable == text
