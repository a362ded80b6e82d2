"""Typed records from and to plain data, for settings, study files and checkpoints."""

import functools
import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from .errors import AsktellError, unknown

T = TypeVar("T")
Count = Annotated[int, msgspec.Meta(ge=1, le=10**6)]
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]
Amount = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
"""The type of an option that is a number from 0 to 1e9."""

_DTYPES = ("<f8", "<i8", "<u8", "|u1", "|b1")


class Options(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The base class of a record that users fill in, such as an algorithm's options. Unknown names are refused."""


_type_info: Callable[[Any], Any] = functools.cache(msgspec.inspect.type_info)


def is_curve(value: Any) -> bool:
    """Whether an output, as plain data, is the two lists of a curve's x and y."""
    return isinstance(value, list) and len(value) == 2 and all(isinstance(each, list) for each in value)


def to_plain(value: Any) -> Any:
    """Maps, lists and scalars only. An array becomes a map of dtype, shape and bytes."""
    return msgspec.to_builtins(value, enc_hook=_encode, builtin_types=(bytes,))


def from_plain(kind: type[T], plain: Any) -> T:
    """The inverse of `to_plain`. The types come from `kind`, never from the data."""
    return msgspec.convert(plain, kind, dec_hook=_decode, builtin_types=(bytes,))


def validated(kind: type[T], given: Any, where: str) -> T:
    """A user's mapping as a `kind`, or an error that names the key and suggests a fix."""
    _check_names(_type_info(kind), given, where)
    try:
        return msgspec.convert(to_plain(given), kind)
    except (msgspec.ValidationError, TypeError) as error:
        cause, _, path = str(error).partition(" - at `$")
        path = path.strip(".`")
        cause = re.sub(r"(?<!field `)\bobject\b", "table", cause.removeprefix("Object "))
        cause = cause.replace("`", "").replace(" | null", "")
        value = given.get(path) if isinstance(given, Mapping) else None
        got = f", got {value!r}" if not isinstance(value, Mapping | None) and ", got " not in cause else ""
        raise AsktellError(f"{where}: {path + ': ' if path else ''}{cause}{got}") from None


def _check_names(info: Any, given: Any, where: str) -> None:
    """msgspec rejects unknown keys and words too, but does not say which are valid."""
    kinds = msgspec.inspect
    if isinstance(info, kinds.UnionType):
        for member in info.types:
            _check_names(member, given, where)
    elif isinstance(info, kinds.LiteralType) and isinstance(given, str) and given not in info.values:
        raise AsktellError(f"{where}: {unknown('value', given, info.values)}")
    elif isinstance(info, kinds.DictType) and isinstance(given, Mapping):
        for key, value in given.items():
            if isinstance(info.value_type, kinds.StructType):  # msgspec would not name the entry
                validated(info.value_type.cls, value, f"{where}: {key}")
            elif isinstance(info.value_type, kinds.FloatType) and isinstance(value, str | bool | Mapping | list):
                raise AsktellError(f"{where}: {key} must be a number, got {value!r}")
            for member in getattr(info.value_type, "types", ()) if isinstance(value, Mapping) else ():
                if isinstance(member, kinds.StructType):
                    validated(member.cls, value, f"{where}: {key}")
            _check_names(info.value_type, value, f"{where}: {key}")
    elif isinstance(info, kinds.StructType) and isinstance(given, Mapping):
        fields = {field.encode_name: field.type for field in info.fields}
        for key, value in given.items():
            if key not in fields:
                raise AsktellError(f"{where}: {unknown('key', key, fields)}")
            _check_names(fields[key], value, f"{where}: {key}")


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        little = value.astype(value.dtype.newbyteorder("<"), copy=False)
        return {"dtype": little.dtype.str, "shape": list(value.shape), "data": little.tobytes()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{value!r} is not a number, text, list or table")


def _decode(kind: Any, plain: Any) -> np.ndarray:
    if plain["dtype"] not in _DTYPES:
        raise ValueError(f"unsupported array type {plain['dtype']!r}")
    array = np.frombuffer(plain["data"], plain["dtype"]).reshape(plain["shape"])
    return array.astype(array.dtype.newbyteorder("="))
