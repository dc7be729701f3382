"""Putting a product in place in one move, so that a run that stops breaks nothing."""

import ctypes
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from radtrace.errors import InputError
from radtrace.products import spelling
from radtrace.products.inputs import PARTIAL
from radtrace.readers import cf

_AT_CWD, _EXCHANGE = -100, 2


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse a place that cannot be written, or that holds what radtrace did not write."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"{path} cannot be written: {folder} is not a writable folder. Choose another."
        )
    if path.is_dir() and not cf.is_zarr(path) and any(path.iterdir()):
        raise InputError(f"{path} is a folder of other files. Choose another name.")
    if path.exists() and not overwrite and not _is_ours(path):
        raise InputError(
            f"{path} exists, and radtrace did not write it. Choose another place, or allow it "
            "with --overwrite (overwrite=True in Python)."
        )


def _is_ours(path: Path) -> bool:
    try:
        if cf.is_zarr(path):
            return spelling.FORMAT in cf.read_zarr(path).attrs
        return cf.is_netcdf(path) and spelling.FORMAT in cf.read_netcdf(path).attrs
    except InputError:
        return False


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside `path`, and move what is written there into place."""
    path = path.absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = _beside(path)
    try:
        yield temporary
        _flush(temporary)
        _move(temporary, path)
    finally:
        _remove(temporary)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")


def _flush(path: Path) -> None:
    if path.is_file():
        with path.open("r+b") as stream:
            os.fsync(stream.fileno())


def _move(new: Path, path: Path) -> None:
    if not path.exists() or (new.is_file() and path.is_file()):
        new.replace(path)
    elif not _exchange(new, path):
        old = path.rename(_beside(path))
        try:
            new.rename(path)
        except BaseException:
            old.rename(path)
            raise
        _remove(old)


def _exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step, where the system can: a rename cannot replace a folder."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return rename is not None and not rename(_AT_CWD, bytes(a), _AT_CWD, bytes(b), _EXCHANGE)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
