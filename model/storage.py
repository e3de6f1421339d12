"""Plain files, written so that a crash leaves the old content or the new, never a part."""

import io
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarig.model.errors import InputError, StorageError


def write_atomically(path: Path, content: bytes | str) -> None:
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        if scratch.exists():
            scratch.unlink()
        raise StorageError(f"cannot write {path}: {error.strerror}") from error


def save_arrays(path: Path, arrays: Mapping[str, Any], version: int) -> None:
    """Write an `.npz` with a `format_version` key."""
    buffer = io.BytesIO()
    np.savez(buffer, format_version=version, **arrays)
    write_atomically(path, buffer.getvalue())


def load_arrays(path: Path, newest_version: int) -> dict[str, NDArray[Any]]:
    """Read an `.npz` without pickles. A file with no `format_version` is version 1."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a readable .npz file: {error}") from error
    if arrays.pop("format_version", 1) > newest_version:
        raise InputError(f"{path} was written by a newer polarig: upgrade to read it")
    return arrays
