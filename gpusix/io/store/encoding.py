"""Results as the plain types that Zarr v3 specifies, by xarray's conventions, and back."""

import ast
import base64
import os
from collections.abc import Hashable, Mapping
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.attributes import LIST_ATTRS, TextList
from gpusix.core.errors import InputError
from gpusix.io.store.limits import MOST_METADATA_BYTES

FORMAT_VERSION = 1
VERSION = "gpusix_format_version"
SAMPLES = "amplitude"
# Present if the store holds a DataArray: its name, in a list since that may be None.
_ARRAY_NAME = "gpusix_array_name"
# The types of the attributes that JSON cannot tell.
_TYPES = "gpusix_attribute_types"
# The dtype of a variable of raw records, which is stored with one more dimension, of bytes.
RAW_DTYPE = "gpusix_raw_dtype"
_OWN = (VERSION, _ARRAY_NAME, _TYPES, RAW_DTYPE)
# Of a DataArray's attributes, these describe the whole store, and so stand at its top too.
_GLOBAL = ("history", "backend", "start_time")
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def flatten(result: xr.DataArray | xr.Dataset) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The variables to store, and the attributes of the store."""
    if isinstance(result, xr.DataArray):
        attrs = {key: result.attrs[key] for key in _GLOBAL if key in result.attrs}
        own: dict[str, Any] = {_ARRAY_NAME: [None if result.name is None else str(result.name)]}
        if SAMPLES in result.coords:
            raise InputError(f"A coordinate named {SAMPLES!r} cannot be stored. Rename it.")
        dataset = result.to_dataset(name=SAMPLES)
    elif isinstance(result, xr.Dataset):
        dataset, attrs, own = result, result.attrs, {}
    else:
        raise InputError(f"A store holds a DataArray or a Dataset, not {type(result).__name__}.")
    indexes = dataset.xindexes
    if stacked := [dim for dim in dataset.dims if dim in indexes and indexes.is_multi(dim)]:
        dataset = dataset.reset_index(stacked)
    for name in (*dataset.variables, *dataset.dims):
        if not isinstance(name, str) or not name or "/" in name or name.startswith((".", "__")):
            raise InputError(f"A variable or dimension named {name!r} cannot be stored. Rename it.")
    labels = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
    own |= {VERSION: FORMAT_VERSION, **({"coordinates": labels} if labels else {})}
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    return variables, {**encode_attrs(attrs), **own}


def unflatten(dataset: xr.Dataset) -> xr.DataArray | xr.Dataset:
    """The result that a store's content stands for. Seismic data alone become a DataArray."""
    attrs = decode_attrs(dataset.attrs)
    if SAMPLES not in dataset.data_vars:
        return dataset.drop_attrs(deep=False).assign_attrs(attrs)
    samples = dataset[SAMPLES]
    others = [name for name in dataset.data_vars if name != SAMPLES]
    if _ARRAY_NAME in dataset.attrs and not others:
        return samples.rename(dataset.attrs[_ARRAY_NAME][0]).assign_attrs(attrs | samples.attrs)
    if VERSION in dataset.attrs or not {"component", "time"} <= set(samples.dims):
        return dataset.drop_attrs(deep=False).assign_attrs(attrs)
    return dataset.set_coords(others)[SAMPLES].assign_attrs(attrs | samples.attrs)


def stored_form(name: str, variable: xr.Variable) -> tuple[Any, dict[str, int], dict[str, Any]]:
    """The dtype under which to store `variable`, any added dimension, and its attributes."""
    dtype, attrs = variable.dtype, encode_attrs(variable.attrs)
    if dtype.kind in "fiu" and name == SAMPLES and {"component", "time"} <= set(variable.dims):
        return np.dtype(np.float32), {}, attrs
    if isinstance(dtype, np.dtype) and dtype.kind in "biufc":
        return dtype.newbyteorder("="), {}, attrs
    if dtype.kind in "SV":
        raw = {RAW_DTYPE: repr(np.lib.format.dtype_to_descr(dtype))}
        return np.dtype(np.uint8), {f"{name}_byte": dtype.itemsize}, attrs | raw
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        unit = _TIME_UNITS[np.datetime_data(dtype)[0]]
        if dtype.kind == "M":
            meaning = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
        else:
            meaning = {"units": unit, "dtype": str(dtype)}
        return np.dtype(np.int64), {}, attrs | meaning
    if dtype.kind in "UT" or all(isinstance(value, str) for value in variable.values.flat):
        return str, {}, attrs
    raise InputError(f"{name} holds {dtype} values, which cannot be stored. Use numbers or text.")


def encode_block(block: np.ndarray) -> np.ndarray:
    """A block of a variable in its `stored_form`."""
    block = np.asarray(block)
    if block.dtype.kind in "SV":
        return np.ascontiguousarray(block[..., None]).view(np.uint8)
    if block.dtype.kind in "mM":
        return block.view(np.int64)
    return block.astype(np.dtypes.StringDType()) if block.dtype.kind in "UO" else block


def raw_dtype(attrs: Mapping[Hashable, Any]) -> np.dtype | None:
    """The dtype of a variable that is stored as bytes."""
    if RAW_DTYPE not in attrs:
        return None
    dtype = np.lib.format.descr_to_dtype(ast.literal_eval(attrs[RAW_DTYPE]))
    if dtype.hasobject:
        raise ValueError("it claims to hold Python objects")
    return dtype


def encode_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """`attrs` as JSON values, with a note of the types that this loses."""
    plain, types = {}, {}
    for key, value in attrs.items():
        if key in _OWN:
            continue
        plain[str(key)] = _plain(value, key)
        if isinstance(value, bytes | tuple):
            types[str(key)] = "bytes" if isinstance(value, bytes) else "tuple"
        elif isinstance(value, np.ndarray | np.datetime64):
            types[str(key)] = value.dtype.str
    return plain | ({_TYPES: types} if types else {})


def decode_attrs(stored: Mapping[Any, Any]) -> dict[str, Any]:
    """The inverse of `encode_attrs`."""
    attrs = {key: value for key, value in stored.items() if key not in _OWN}
    for key in LIST_ATTRS:
        if isinstance(texts := attrs.get(key), list) and all(isinstance(t, str) for t in texts):
            attrs[key] = TextList.of(texts)
    for key, kind in stored.get(_TYPES, {}).items():
        if key not in attrs:
            continue
        if kind == "bytes":
            attrs[key] = base64.b64decode(attrs[key])
        elif kind == "tuple":
            attrs[key] = tuple(attrs[key])
        elif np.dtype(kind).itemsize * np.size(attrs[key]) > MOST_METADATA_BYTES:
            raise ValueError(f"the attribute {key} claims the type {kind}")
        else:
            attrs[key] = np.array(attrs[key], kind)[()]
    return attrs


def _plain(value: Any, key: Hashable) -> Any:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, np.ndarray | np.generic):
        return _plain((value.astype(str) if value.dtype.kind == "M" else value).tolist(), key)
    if isinstance(value, list | tuple | TextList):
        return [_plain(part, key) for part in value]
    if isinstance(value, Mapping):
        return {str(name): _plain(part, key) for name, part in value.items()}
    if isinstance(value, date | os.PathLike):
        return value.isoformat() if isinstance(value, date) else os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"The attribute {key!r} holds a {type(value).__name__}, which cannot be stored. "
        "Use text, numbers or arrays, or remove it."
    )
