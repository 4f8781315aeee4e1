"""A dataclass of plain values in a JSON file, with a format version and a checksum."""

from __future__ import annotations

import hashlib
import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from stl_planner.errors import JournalError, LimitError
from stl_planner.io.files import atomic_path, read_text, reason_of

T = TypeVar("T")
_MOST_BYTES = 20_000_000


def write_record(path: Path, record: Any, version: int) -> None:
    """Replaces the file at once and whole, and makes its folder. Raises StlPlannerError."""
    body = _text_of(record)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as failure:
        raise JournalError(f"{path}: cannot be written: {reason_of(failure)}") from None
    with atomic_path(path) as scratch:
        text = f'{{"version":{version},"checksum":"{_checksum(body)}","record":{body}}}\n'
        scratch.write_text(text, encoding="utf-8")


def read_record(path: Path, kind: type[T], version: int) -> T:
    """The `kind` that `write_record` wrote. Raises JournalError, which names the file and the fault."""
    try:
        content = json.loads(read_text(path, JournalError, _MOST_BYTES))
        if not isinstance(content, dict) or not {"version", "checksum", "record"} <= content.keys():
            raise ValueError("it lacks a version, a checksum or a record")
        if content["version"] != version:
            raise ValueError(f"its format is version {content['version']!r:.20}, and this is {version}")
        if content["checksum"] != _checksum(_text_of(content["record"])):
            raise ValueError("its checksum does not match")
        record: T = _typed(content["record"], kind)
    except LimitError as error:
        raise JournalError(str(error)) from None
    except json.JSONDecodeError as error:
        raise JournalError(f"{path}: it is not JSON: {error}") from None
    except (ValueError, RecursionError) as error:
        raise JournalError(f"{path}: {error}") from None
    return record


def _text_of(value: Any) -> str:
    def plain(record: Any) -> dict[str, Any]:
        return {field.name: getattr(record, field.name) for field in fields(record)}

    return json.dumps(value, default=plain, sort_keys=True, separators=(",", ":"))


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _typed(value: Any, kind: Any) -> Any:
    """A JSON value as a dataclass, a named tuple, a tuple, an optional or a scalar. Raises ValueError."""
    parts = get_args(kind)
    if get_origin(kind) in (Union, UnionType):
        return None if value is None and NoneType in parts else _typed(value, parts[0])
    if get_origin(kind) is tuple and isinstance(value, list):
        parts = parts[:1] * len(value) if parts[-1] is Ellipsis else parts
        if len(parts) == len(value):
            return tuple(map(_typed, value, parts))
    elif is_dataclass(kind) and isinstance(kind, type) and isinstance(value, dict):
        if (hints := get_type_hints(kind)).keys() == value.keys():
            return kind(**{name: _typed(value[name], hint) for name, hint in hints.items()})
    elif hasattr(kind, "_fields") and isinstance(value, list):
        if len(hints := get_type_hints(kind)) == len(value):
            return kind(*map(_typed, value, hints.values()))
    elif type(value) is kind:
        return value
    elif type(value) is int and (kind is float or (isinstance(kind, type) and issubclass(kind, int))):
        return kind(value)
    raise ValueError(f"it holds {value!r:.40} in place of a {getattr(kind, '__name__', kind)}")
