"""Short, stable names for content."""

import hashlib
import io
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

_known: dict[tuple[int, ...], str] = {}


def digest(*parts: object) -> str:
    """Hash strings, numbers, arrays and tuples of strings and numbers.

    Identities of effects are made with this and stored in products: it must never change.
    """
    state = hashlib.blake2b(digest_size=16)
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype.str}{part.shape}".encode())
            state.update(part.tobytes())
        else:
            state.update(repr(part).encode())
        state.update(b"\0")
    return state.hexdigest()


def checksum(stream: IO[bytes]) -> str:
    """Return the SHA-256 of what is left in a binary stream."""
    if (key := _large_file(stream)) in _known:
        return _known[key]
    state = hashlib.sha256()
    while block := stream.read(1 << 20):
        state.update(block)
    if key:
        _known[key] = state.hexdigest()
    return state.hexdigest()


def _large_file(stream: IO[bytes]) -> tuple[int, ...]:
    """Name the state of a file that is worth reading once only; a reader and a lineage both ask."""
    try:
        state = os.fstat(stream.fileno())
    except (OSError, AttributeError):
        return ()
    settled = time.time() - state.st_ctime > 2  # Some file systems count in whole seconds.
    if type(stream) is not io.BufferedReader or stream.tell() or state.st_size < 1 << 22:
        return ()
    return (state.st_dev, state.st_ino, state.st_size, state.st_ctime_ns) if settled else ()


def combined_checksum(checksums: Iterable[str]) -> str:
    """Return one SHA-256 for several, in the order given."""
    return hashlib.sha256("\n".join(checksums).encode()).hexdigest()


def path_checksum(path: Path) -> str:
    """Return the SHA-256 of a file, or of the names and content of the files in a folder."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        return combined_checksum(
            f"{file.relative_to(path).as_posix()} {path_checksum(file)}" for file in files
        )
    with path.open("rb") as stream:
        return checksum(stream)
