"""A field is replaced whole, and the last one is kept beside it. A kill at any moment leaves one of them in force."""

import contextlib
import fcntl
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from ....stations.errors import InputError
from .head import HEAD_FILE, LIBRARY_FILE, check_files, is_sound, read_head


def previous_of(folder: Path) -> Path:
    folder = folder.resolve()
    return folder.with_name(f"{folder.name}.previous")


def in_force(folder: Path) -> Path:
    """Between the two renames of a change, only the last field is there."""
    return previous_of(folder) if not folder.exists() and previous_of(folder).exists() else folder


def is_vacant(folder: Path) -> bool:
    return not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """An empty folder beside it, which one process holds at a time."""
    for path in (folder, previous_of(folder)):
        if not is_vacant(path) and not any((path / name).is_file() for name in (HEAD_FILE, LIBRARY_FILE)):
            raise InputError(f"{path}: it holds other things than a learned field. Give a new or empty folder.")
    staging = folder.with_name(f".{folder.name}.unfinished")
    try:
        staging.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as held:
            descriptor = os.open(staging, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held.callback(shutil.rmtree, staging, ignore_errors=True)
            shutil.rmtree(staging / "field", ignore_errors=True)  # what a killed run left
            yield staging / "field"
    except BlockingIOError:
        raise InputError(f"{folder}: another focald is learning there. Wait for it to end.") from None
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: {error.strerror}. Free some space, or give another folder."
        ) from None


@contextlib.contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Where to write the new field. It takes the folder's place if the context ends well."""
    folder = folder.resolve()
    with _staging(folder) as new:
        new.mkdir()
        yield new
        for path in (*new.rglob("*"), new):
            _sync(path)
        dropped, previous = new.with_name("dropped"), previous_of(folder)
        shutil.rmtree(dropped, ignore_errors=True)
        if is_sound(previous) and not is_vacant(folder) and not is_sound(folder):
            folder.rename(dropped)  # a damaged field must not take a sound one's place
        if not is_vacant(folder):
            if previous.exists():
                previous.rename(dropped)
            folder.rename(previous)
        new.rename(folder)
        _sync(folder.parent)


def go_back(folder: Path) -> None:
    """The two fields change places, so doing it twice undoes it."""
    folder, previous = folder.resolve(), previous_of(folder)
    if not previous.exists():
        raise InputError(
            f"{folder}: there is no earlier field beside it. To use none, take `learned` out of the configuration."
        )
    check_files(previous, read_head(previous))
    with _staging(folder) as aside:
        if folder.exists():
            folder.rename(aside)
        previous.rename(folder)
        if aside.exists():
            aside.rename(previous)
