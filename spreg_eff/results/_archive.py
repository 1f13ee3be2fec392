"""The container of saved files: a zip of JSON and .npy arrays. Reading one runs no code."""

import datetime
import io
import json
import math
import os
import re
import shutil
import struct
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array
from .._version import __version__
from ..exceptions import FormatError

FORMAT_VERSION = 1
_MANIFEST = "manifest.json"
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, struct.error, LookupError, ValueError, TypeError,
    AttributeError, EOFError, RuntimeError, OSError, OverflowError,
)  # fmt: skip


def to_bytes(state: dict[str, Any]) -> bytes:
    arrays: list[Array] = []
    manifest = {
        "format": "spreg_eff",
        "version": FORMAT_VERSION,
        "release": __version__,
        "parts": list(state),
        "state": _encode(state, arrays),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A bare ZipInfo has a fixed date, so equal results give equal files.
        text = json.dumps(manifest, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED)
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def write(state: dict[str, Any], target: Any) -> None:
    _check_binary(target, "write")
    content = to_bytes(state)
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(target).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(path.parent)!r} does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)  # a private file stays private
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _check_binary(file: Any, method: str) -> None:
    is_path = isinstance(file, str | os.PathLike)
    if isinstance(file, io.TextIOBase) or not (is_path or hasattr(file, method)):
        raise TypeError(
            f"fname must be a path or a file opened in binary mode, not {type(file).__name__}."
        )


def read(source: Any) -> dict[str, Any]:
    """The state in a path, a binary file or the bytes of one."""
    if isinstance(source, str | os.PathLike):
        source = Path(source).expanduser().read_bytes()
    if isinstance(source, bytes):
        source = io.BytesIO(source)
    _check_binary(source, "read")
    try:
        with zipfile.ZipFile(source if source.seekable() else io.BytesIO(source.read())) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != "spreg_eff" or manifest["version"] < 1:
                raise ValueError("it is in another format")
            if manifest["version"] <= FORMAT_VERSION:
                state = _decode(manifest["state"], archive)
                return {part: state[part] for part in manifest["parts"]}
    except _DAMAGE as error:
        raise damaged(error) from None
    raise FormatError(
        f"This file has format version {manifest['version']}, from a newer spreg_eff "
        f"({manifest.get('release')}); this release reads up to {FORMAT_VERSION}. Upgrade "
        "spreg_eff."
    )


def damaged(error: Exception) -> FormatError:
    cause = str(error)
    if isinstance(error, zipfile.BadZipFile) and "not a zip" in cause:
        cause = "it is cut short, or is another kind of file"
    elif isinstance(error, KeyError):
        cause = f"missing or unknown: {error.args[0]}"
    return FormatError(
        f"This file is damaged, or was not written by spreg_eff's save() ({cause}). Restore a "
        "copy, or fit and save again. A file from pickle.dump opens with pickle.load."
    )


def _encode(value: Any, arrays: list[Array]) -> Any:
    """JSON values and lists stand for themselves; everything else becomes {tag: content}."""

    def inner(item: Any) -> Any:
        return _encode(item, arrays)

    if isinstance(value, np.datetime64):
        return inner(pd.Timestamp(value))
    if isinstance(value, np.generic):
        return inner(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": [str(value)]}  # JSON has no NaN or infinity
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [inner(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, dict):
        return {"dict": {key: inner(item) for key, item in value.items()}}
    tag, parts = _take_apart(value)
    return {tag: inner(list(parts))}


def _take_apart(value: Any) -> tuple[str, Any]:
    if isinstance(value, tuple):
        return "tuple", value
    if sparse.issparse(value):
        return "csr", (value.data, value.indices, value.indptr)
    if isinstance(value, pd.DataFrame):
        return "frame", (value.index, list(value), [_column(value[name]) for name in value])
    if isinstance(value, pd.RangeIndex):
        return "range", (value.start, value.stop, value.step, value.name)
    if isinstance(value, pd.MultiIndex):
        return "levels", [value.get_level_values(k) for k in range(value.nlevels)]
    if isinstance(value, pd.CategoricalIndex):
        return "categories", (value.codes, value.categories, value.ordered, value.name)
    if isinstance(value, pd.DatetimeIndex) and value.tz is not None:
        return "zoned", (value.tz_convert(None), _zone(value.tz))
    if isinstance(value, pd.Index) and _is_numpy(value):
        return "index", (value.to_numpy(), "numpy", value.name)
    if isinstance(value, pd.Index):
        # The names of pandas' own dtypes change between its releases, so none is kept.
        items = [None if item is pd.NA else item for item in value]
        return "index", (items, "object" if value.dtype == object else "inferred", value.name)
    if isinstance(value, pd.Interval):
        return "interval", (value.left, value.right, value.closed)
    if isinstance(value, pd.Period):
        return "period", (value.ordinal, _frequency(value.freqstr))
    if isinstance(value, datetime.date):
        return "time" if isinstance(value, datetime.datetime) else "date", [value.isoformat()]
    return "text", [str(value)]


def _is_numpy(values: pd.Index | pd.Series) -> bool:
    return isinstance(values.dtype, np.dtype) and values.dtype != object


def _column(values: pd.Series) -> Any:
    if _is_numpy(values):
        return values.to_numpy()
    return pd.Index(values, dtype=values.dtype, tupleize_cols=False)


def _zone(zone: Any) -> str:
    """The zone's standard name or offset; UTC for one that has neither."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is None and (offset := zone.utcoffset(None)):
        return str(datetime.timezone(offset))
    return name or "UTC"


def _frequency(alias: str) -> str:
    """The spelling of pandas 2.2 and later."""
    renamed = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
    return re.sub(r"^(\d*)([AHTSLUN])\b", lambda found: found[1] + renamed[found[2]], alias)


def _period(ordinal: int, frequency: str) -> pd.Period:
    try:
        return pd.Period(ordinal=ordinal, freq=frequency)
    except ValueError:  # years before pandas 2.2
        return pd.Period(ordinal=ordinal, freq=frequency.replace("Y-", "A-"))


def _index(items: Any, kind: str, name: Any) -> pd.Index:
    dtype = {"numpy": None, "inferred": None, "object": object}[kind]
    return pd.Index(items, dtype=dtype, name=name, tupleize_cols=False)


def _frame(index: pd.Index, names: list[str], columns: list[Any]) -> pd.DataFrame:
    series = {
        name: pd.Series(values, pd.RangeIndex(len(index)), values.dtype)
        for name, values in zip(names, columns, strict=True)
    }
    return pd.DataFrame(series, pd.RangeIndex(len(index))).set_axis(index)


def _csr(data: Array, indices: Array, pointers: Array) -> Any:
    matrix = sparse.csr_array((data, indices, pointers), shape=(len(pointers) - 1,) * 2)
    matrix.check_format(full_check=True)  # compiled code would trust the indices
    return matrix


_BUILDERS: dict[str, Any] = {
    "tuple": lambda *items: items,
    "float": float,
    "csr": _csr,
    "frame": _frame,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "categories": lambda codes, categories, ordered, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, categories, ordered), name=name
    ),
    "zoned": lambda index, zone: index.tz_localize("UTC").tz_convert(zone),
    "index": _index,
    "interval": pd.Interval,
    "period": _period,
    "time": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "text": str,
}


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "array":
        return np.load(io.BytesIO(archive.read(f"{content}.npy")), allow_pickle=False)
    if tag == "dict":
        return {key: _decode(item, archive) for key, item in content.items()}
    return _BUILDERS[tag](*_decode(content, archive))
