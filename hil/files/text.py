"""The one place that decodes users' text."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO, cast

import structlog

from flightsw.errors import InputError

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFF_BYTES = 512
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_CONTROLS_IN_BINARY = 16  # a few may stray into text; random bytes have about 50


# Numbers and keys are ASCII in every code page, so a wrong guess can only garble a name.
WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
"""For `str.translate`: reads the bytes that were not UTF-8, which a stream leaves escaped."""


class OpenText(NamedTuple):
    text: TextIO  # every line ends in \n, however it was saved
    stored: BinaryIO  # the bytes on disk, whose position tells the progress


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def open_text(path: Path) -> Iterator[OpenText]:
    """Plain or gzip; UTF-8, UTF-16 or UTF-32."""
    with ExitStack() as stack:
        try:
            stored = stack.enter_context(path.open("rb"))
        except OSError as error:
            cause = "a folder, not a file" if path.is_dir() else error.strerror
            raise InputError(f"{path}: {cause}") from None
        try:
            plain = stored
            if stored.peek(2).startswith(b"\x1f\x8b"):
                plain = cast(io.BufferedReader, stack.enter_context(gzip.open(stored)))
            encoding = _encoding(plain.peek(_SNIFF_BYTES)[:_SNIFF_BYTES])
            errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
            yield OpenText(stack.enter_context(io.TextIOWrapper(plain, encoding, errors)), stored)
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None


def read_text(path: Path, limit_bytes: int, warn_of_guess: bool = False) -> str:
    """The whole of a small file. The limit applies to the text once unpacked."""
    with open_text(path) as file:
        text = file.text.read(limit_bytes + 1)
    if len(_CONTROL.findall(text[:_SNIFF_BYTES].rstrip("\0"))) >= _CONTROLS_IN_BINARY:
        raise InputError(f"{path}: not a text file")
    if len(text) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes / 2**20:.3g} MB")
    if text.isascii():
        return text
    guessed = text.translate(WINDOWS_1252)
    if warn_of_guess and guessed != text:
        structlog.get_logger().warning(f"{path} is not UTF-8: reading it as Windows-1252.")
    return guessed


def with_home(name: str | os.PathLike[str]) -> Path:
    """With `~` expanded. Unlike `Path.expanduser`, it leaves `~name` alone if that is no user."""
    return Path(os.path.expanduser(name))  # noqa: PTH111
