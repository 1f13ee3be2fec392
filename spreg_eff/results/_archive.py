"""The container of saved files: a zip of JSON and .npy arrays. Reading one runs no code."""

import datetime
import io
import json
import os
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


def to_bytes(state: dict[str, Any]) -> bytes:
    arrays: list[Array] = []
    manifest = {"format": "spreg_eff", "version": FORMAT_VERSION, "release": __version__}
    manifest["state"] = _encode(state, arrays)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A bare ZipInfo has a fixed date, so equal results give equal files.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def write(state: dict[str, Any], target: Any) -> None:
    content = to_bytes(state)
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(target).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(path.parent)!r} does not exist. Create it first.")
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(source: Any) -> dict[str, Any]:
    if isinstance(source, str | os.PathLike):
        source = Path(source).expanduser().read_bytes()
    try:
        with zipfile.ZipFile(
            io.BytesIO(source) if isinstance(source, bytes) else source
        ) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != "spreg_eff":
                raise KeyError("format")
            if manifest["version"] <= FORMAT_VERSION:
                return _decode(manifest["state"], archive)
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        ValueError,
        TypeError,
        EOFError,
        RuntimeError,
        OSError,
    ) as error:
        raise damaged(error) from None
    raise FormatError(
        f"This file has format version {manifest['version']}, from a newer spreg_eff "
        f"({manifest.get('release')}); this release reads up to {FORMAT_VERSION}. Upgrade "
        "spreg_eff."
    )


def damaged(error: Exception) -> FormatError:
    return FormatError(
        f"This file is damaged, or was not written by spreg_eff's save() ({error}). Restore a "
        "copy, or fit and save again. A file from pickle.dump opens with pickle.load."
    )


def _encode(value: Any, arrays: list[Array]) -> Any:
    """JSON values and lists stand for themselves; everything else becomes {tag: content}."""

    def inner(item: Any) -> Any:
        return _encode(item, arrays)

    if isinstance(value, np.generic):
        return inner(value.item())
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
        return "frame", (
            value.index,
            {name: pd.Index(value[name], dtype=value[name].dtype) for name in value},
        )
    if isinstance(value, pd.RangeIndex):
        return "range", (value.start, value.stop, value.step, value.name)
    if isinstance(value, pd.MultiIndex):
        return "levels", [value.get_level_values(k) for k in range(value.nlevels)]
    if isinstance(value, pd.CategoricalIndex):
        return "categories", (value.codes, value.categories, value.ordered, value.name)
    if isinstance(value, pd.DatetimeIndex) and value.tz is not None:
        return "zoned", (value.tz_convert(None), str(value.tz))
    if isinstance(value, pd.Index):
        raw = isinstance(value.dtype, np.dtype) and value.dtype != object
        dtype = "object" if isinstance(value, pd.IntervalIndex) else str(value.dtype)
        items = value.to_numpy() if raw else [None if item is pd.NA else item for item in value]
        return "index", (items, dtype, value.name)
    if isinstance(value, pd.Interval):
        return "interval", (value.left, value.right, value.closed)
    if isinstance(value, pd.Period):
        return "period", (value.ordinal, value.freqstr)
    if isinstance(value, datetime.date):
        return "time" if isinstance(value, datetime.datetime) else "date", [value.isoformat()]
    return "text", [str(value)]


def _index(items: Any, dtype: str, name: Any) -> pd.Index:
    if dtype == "str":  # the default for text, whichever pandas reads it
        return pd.Index(items, name=name)
    return pd.Index(items, dtype=dtype, name=name, tupleize_cols=False)


def _frame(index: pd.Index, columns: dict[str, pd.Index]) -> pd.DataFrame:
    series = {name: pd.Series(values, dtype=values.dtype) for name, values in columns.items()}
    return pd.DataFrame(series, pd.RangeIndex(len(index))).set_axis(index)


_BUILDERS: dict[str, Any] = {
    "tuple": lambda *items: items,
    "csr": lambda *parts: sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2),
    "frame": _frame,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "categories": lambda codes, categories, ordered, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, categories, ordered), name=name
    ),
    "zoned": lambda index, zone: index.tz_localize("UTC").tz_convert(zone),
    "index": _index,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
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
