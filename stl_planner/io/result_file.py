"""Result files: strict JSON, so an infinity is written as the largest double and an absent value as null."""

from __future__ import annotations

import enum
import json
import math
import sys
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from stl_planner import limits
from stl_planner.errors import TraceError
from stl_planner.geometry.samples import qualified
from stl_planner.io.files import PathLike, atomic_path, read_text
from stl_planner.mission.result import PreferenceReport, Result, Status
from stl_planner.mission.trace import Trace

VERSION = 1
_LARGEST = sys.float_info.max
_NUMBERS = ("robustness", "objective", "solve_time", "first_plan_time", "gap")
_TEXTS = ("method", "message")


def save_result(result: Result, path: PathLike, extra: Mapping[str, Any] | None = None) -> None:
    """Writes atomically. `extra` adds keys, and may not replace any. Raises StlPlannerError."""
    summary = {name: getattr(result, name) for name in ("status", *_NUMBERS, *_TEXTS)}
    series: dict[str, Any] = {"times": [] if result.times is None else result.times}
    if robots := result.robots:
        series["robots"] = {
            name: {"states": own.states, "inputs": own.inputs} for name, own in robots.items()
        }
    else:
        series.update(states=result.states, inputs=result.inputs)
    if result.trace is not None and result.trace.signals:
        series.update(signals=result.trace.signals, assumed=result.trace.assumed)
    if result.assumptions:
        summary["assumptions"] = result.assumptions
    if result.preferences:
        summary["preferences"] = [asdict(report) for report in result.preferences]
    if taken := (extra or {}).keys() & {"version", *summary, *series}:
        raise ValueError(f"extra keys may not replace {', '.join(sorted(taken))}")
    document = _json_value({"version": VERSION, **summary, **(extra or {}), **series})
    lines = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items()]
    with atomic_path(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def load_result(path: PathLike) -> Result:
    """The result in a file, not verified again. Unknown keys are ignored. Raises TraceError or LimitError."""
    return parse_result(read_text(path, TraceError, limits.TRACE_BYTES), str(path))


def parse_result(text: str, origin: str) -> Result:
    """`load_result` for text, which messages call `origin`."""
    try:
        return _result(json.loads(text, object_pairs_hook=_without_repeats, parse_int=float))
    except json.JSONDecodeError as failure:
        raise TraceError(f"{origin}, line {failure.lineno}: this is not valid JSON: {failure.msg}") from None
    except RecursionError:
        raise TraceError(f"{origin}: nested too deep to be a result file") from None
    except TraceError as error:
        raise TraceError(f"{origin}: {error}") from None


def _json_value(value: Any) -> Any:
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return _json_value(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _json_value(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else math.copysign(_LARGEST, value)
    return value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise TraceError(f"the key {key[:40]!r} is given twice")
        entries[key] = value
    return entries


def _folded(entries: dict[str, Any]) -> dict[str, Any]:
    return _without_repeats([(key.strip().casefold(), value) for key, value in entries.items()])


def _result(document: Any) -> Result:
    if not isinstance(document, dict):
        raise TraceError("a result file is a JSON object with the keys status, times, states and inputs")
    keys = _folded(document)
    if (version := _number(keys, "version")) not in (None, VERSION):
        raise TraceError(f"this is version {version:g}, and only version {VERSION} can be read")
    if "times" not in keys and "status" not in keys:
        raise TraceError("this is not a result file: it has neither 'status' nor 'times'")
    try:
        status = Status(str(keys.get("status", Status.UNDECIDED)).strip().casefold())
    except ValueError:
        raise TraceError(f"unknown status {str(keys['status'])[:40]!r}") from None
    times = _series("times", keys.get("times") or [])
    groups = [
        {
            qualified(robot, name): values
            for robot, own in _robots(keys).items()
            for name, values in _group(own, group).items()
        }
        for group in ("states", "inputs")
    ]
    has_samples = times or any(values for group in groups for values in group.values())
    details: dict[str, Any] = {name: value for name in _NUMBERS if (value := _number(keys, name)) is not None}
    details.update({name: str(keys.get(name) or "") for name in _TEXTS})
    details.update(assumptions=_texts(keys, "assumptions"), preferences=_preferences(keys.get("preferences")))
    trace = (
        Trace(times, groups[0], groups[1], _signals(keys), _texts(keys, "assumed")) if has_samples else None
    )
    return Result(status, trace=trace, **details)


def _group(keys: dict[str, Any], group: str) -> dict[str, list[float]]:
    if not isinstance(named := keys.get(group) or {}, dict):
        raise TraceError(f"'{group}' must map names to lists of numbers")
    return {name: _series(name, values) for name, values in named.items()}


def _robots(keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """What holds each robot's states and inputs, by its name. One robot's file may have any further key."""
    if "states" in keys or not (robots := keys.get("robots")):
        return {"": keys}
    if not isinstance(robots, dict) or not all(isinstance(own, dict) for own in robots.values()):
        raise TraceError("'robots' must map each robot's name to its 'states' and 'inputs'")
    return {name.strip(): _folded(own) for name, own in robots.items()}


# A released file could have any further key, so these three pass over one that holds something else.


def _signals(keys: dict[str, Any]) -> dict[str, list[float]]:
    named, count = keys.get("signals"), len(keys.get("times") or [])
    return {
        name: _series(name, [float(value) if isinstance(value, bool) else value for value in values])
        for name, values in (named.items() if isinstance(named, dict) else ())
        if isinstance(values, list) and len(values) == count and not any(isinstance(v, str) for v in values)
    }


def _texts(keys: dict[str, Any], name: str) -> tuple[str, ...]:
    texts = keys.get(name)
    return tuple(text for text in texts if isinstance(text, str)) if isinstance(texts, list) else ()


def _preferences(entries: Any) -> tuple[PreferenceReport, ...]:
    return tuple(
        PreferenceReport(str(entry["text"]), entry.get("met") is True, str(entry.get("reason") or ""))
        for entry in (entries if isinstance(entries, list) else ())
        if isinstance(entry, dict) and "text" in entry
    )


def _number(keys: dict[str, Any], name: str) -> float | None:
    value = keys.get(name)
    if value is not None and not isinstance(value, float):
        raise TraceError(f"'{name}' must be a number or null, not {repr(value)[:40]}")
    return value * math.inf if value is not None and abs(value) == _LARGEST else value


def _series(name: str, values: Any) -> list[float]:
    if not isinstance(values, list):
        raise TraceError(f"'{name}' must be a list of numbers, not {repr(values)[:40]}")
    for index, value in enumerate(values):
        if not isinstance(value, float):
            raise TraceError(f"entry {index} of '{name}' is {json.dumps(value)[:40]}, not a number")
    return values
