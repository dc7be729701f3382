"""Text files as people save them. Every text input is decoded here."""

import codecs
from pathlib import Path

from radtrace.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, name: object) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 and unify line ends. A code page is never guessed."""
    content_start = content[:4]
    encoding = next((e for mark, e in _MARKS if content_start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(content) > 3 and content_start.count(0) == 2:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}:{line}: byte 0x{content[error.start]:02x} is not UTF-8. "
            "Save the file as UTF-8."
        ) from None
    # Old archives pad text files with NULs or end them with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def read_text(path: Path) -> str:
    """Return the text of a file."""
    try:
        return decode(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
