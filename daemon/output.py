"""Writing a result file."""

import os
from pathlib import Path

from ..stations.errors import InputError


def write_whole(path: Path, content: str | bytes) -> None:
    """The file is either the old one or the new one, never half of it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Give another path.") from None
