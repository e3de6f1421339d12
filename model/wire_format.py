"""Messages as ZeroMQ frames: one JSON header, then one raw frame for each array.

The header is the message itself with `version` added, and with each array replaced by
`{"frame": n, "dtype": "complex128", "shape": [16, 5]}`. Frame n, counted from the header as 0,
holds its elements little-endian in row-major order, real part first.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from polarig.model.errors import InputError

VERSION = 1
MAX_HEADER_BYTES = 1 << 20
MAX_ARRAY_BYTES = 1 << 25
"""For all the arrays of one message together, and so for any one frame."""
MAX_ARRAYS = 64

DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in ("uint8", "int32", "int64", "float32", "float64", "complex64", "complex128")
}
_MAX_DEPTH = 16
_MAX_DIMENSIONS = 6
_ARRAY_KEYS = {"frame", "dtype", "shape"}


def encode(message: Mapping[str, Any]) -> list[bytes]:
    """Arrays may stand at any depth. JSON has no NaN or infinity: outside arrays they are null."""
    frames = [b""]
    header = {**_plain(message, frames), "version": VERSION}
    frames[0] = json.dumps(header, separators=(",", ":")).encode()
    _check_sizes(frames)
    return frames


def decode(frames: Sequence[bytes]) -> dict[str, Any]:
    """The message, without its version. Raises `InputError` for anything malformed."""
    _check_sizes(frames)
    try:
        header = json.loads(bytes(frames[0]), parse_constant=_refuse, parse_float=_finite)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the first frame is not JSON: {error}") from error
    if not isinstance(header, dict):
        raise InputError("the first frame must be a JSON object")
    if (version := header.pop("version", None)) != VERSION or isinstance(version, bool):
        raise InputError(f'the message needs "version": {VERSION}, not {version!r:.40}')
    unused = dict(enumerate(frames[1:], 1))
    message = {key: _restored(value, unused, 1) for key, value in header.items()}
    if unused:
        raise InputError(f"the header does not describe frame {min(unused)}")
    return message


def _check_sizes(frames: Sequence[bytes]) -> None:
    if not 1 <= len(frames) <= 1 + MAX_ARRAYS:
        raise InputError(f"a message has 1 to {1 + MAX_ARRAYS} frames, not {len(frames)}")
    if len(frames[0]) > MAX_HEADER_BYTES:
        raise InputError(f"the header is too large: the limit is {MAX_HEADER_BYTES} bytes")
    if sum(map(len, frames[1:])) > MAX_ARRAY_BYTES:
        raise InputError(f"the arrays are too large: the limit is {MAX_ARRAY_BYTES} bytes")


def _plain(value: Any, frames: list[bytes]) -> Any:
    if isinstance(value, np.ndarray):
        name = "uint8" if value.dtype == bool else value.dtype.name
        if name not in DTYPES:
            raise InputError(f"cannot send an array of {name}: use one of {', '.join(DTYPES)}")
        frames.append(value.astype(DTYPES[name], copy=False).tobytes())
        return {"frame": len(frames) - 1, "dtype": name, "shape": value.shape}
    if isinstance(value, Mapping):
        return {key: _plain(each, frames) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each, frames) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, str | int | float | None):
        raise InputError(f"cannot send a {type(value).__name__}: use JSON values and arrays")
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _restored(value: Any, unused: dict[int, bytes], depth: int) -> Any:
    if depth > _MAX_DEPTH:
        raise InputError(f"the header nests deeper than {_MAX_DEPTH} levels")
    if isinstance(value, list):
        return [_restored(each, unused, depth + 1) for each in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == _ARRAY_KEYS:
        return _array(unused, **value)
    return {key: _restored(each, unused, depth + 1) for key, each in value.items()}


def _array(unused: dict[int, bytes], frame: Any, dtype: Any, shape: Any) -> Any:
    if type(frame) is not int or frame not in unused:
        raise InputError(f"array frame {frame!r:.40} is missing, or is used twice")
    if not isinstance(dtype, str) or dtype not in DTYPES:
        raise InputError(f"frame {frame}: dtype {dtype!r:.40} is not one of {', '.join(DTYPES)}")
    # MATLAB's jsonencode writes a list of one number as that number.
    lengths = shape if isinstance(shape, list) else [shape]
    if len(lengths) > _MAX_DIMENSIONS or not all(
        type(length) is int and 0 <= length <= MAX_ARRAY_BYTES for length in lengths
    ):
        raise InputError(f"frame {frame}: shape must list up to {_MAX_DIMENSIONS} whole lengths")
    data, needed = unused.pop(frame), math.prod(lengths) * DTYPES[dtype].itemsize
    if len(data) != needed:
        raise InputError(f"frame {frame}: {dtype} {lengths} takes {needed} bytes, not {len(data)}")
    try:
        return np.frombuffer(data, DTYPES[dtype]).reshape(lengths).astype(dtype)
    except ValueError as error:  # empty, but with lengths whose product overflows
        raise InputError(f"frame {frame}: shape {lengths} is too large") from error


def _finite(text: str) -> float:
    return number if math.isfinite(number := float(text)) else _refuse(text)


def _refuse(text: str) -> NoReturn:
    raise ValueError(f"{text:.40} is not a finite number")
