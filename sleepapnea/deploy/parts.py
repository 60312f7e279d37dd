"""The parts of an estimator that skops cannot carry: taking them out, and putting them back."""

import copy
import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from joblib import Memory
from scipy import stats

from sleepapnea.deploy import keras_parts
from sleepapnea.deploy.allowed import full_name
from sleepapnea.models.base import KerasClassifier

#: The key of a dict that stands in for a part.
_MARK = "__sleepapnea_part__"
_Pandas: TypeAlias = pd.Index | pd.Series | pd.DataFrame
#: These need trust. In the place of a step, their ``transform`` would call any method by its name.
TABLES = {"series": pd.Series, "frame": pd.DataFrame}


def walk(root: Any) -> Iterator[Any]:
    """Yield everything that an object holds, once each. Keras objects are not opened."""
    seen, pending = {}, [root]
    while pending:
        value = pending.pop()
        if id(value) in seen or isinstance(value, str | int | float | None):
            continue
        seen[id(value)] = value
        yield value
        if isinstance(value, dict):
            pending.extend(reversed(value.values()))
        elif isinstance(value, list | tuple | set):
            pending.extend(reversed(list(value)))
        elif isinstance(value, np.ndarray):
            pending.extend(np.asarray(value).flat if value.dtype == object else ())
        elif isinstance(value, partial):
            pending.extend([value.func, value.args, value.keywords])
        if not _is_opaque(value):
            pending.extend(reversed(getattr(value, "__dict__", {}).values()))


def take_out(estimator: Any) -> tuple[Any, dict[str, bytes]]:
    """Return a copy with stand-ins for those parts, and the ``.keras`` files of its networks."""
    stand_ins: dict[int, Any] = {}
    files: dict[str, bytes] = {}
    for part in walk(estimator):
        kind = keras_parts.kind_of(part)
        if isinstance(part, KerasClassifier):
            for function in (part.build_fn, part.loss, part.learning_rate):
                if callable(function) and not keras_parts.kind_of(function):
                    name = full_name(function) if inspect.isfunction(function) else None
                    stand_ins[id(function)] = {_MARK: "function", "name": name}
        elif isinstance(part, stats.distributions.rv_frozen):
            arguments = {"name": part.dist.name, "args": part.args, "kwds": part.kwds}
            stand_ins[id(part)] = {_MARK: "distribution", **arguments}
        elif isinstance(part, _Pandas):
            stand_ins[id(part)] = _describe_pandas(part)
        elif isinstance(part, Memory | PurePath):
            path = part.location if isinstance(part, Memory) else part
            stand_ins[id(part)] = None if path is None else str(path)
        elif kind == "network":
            name = f"network{len(files)}.keras"
            files[name] = keras_parts.write_network(part)
            stand_ins[id(part)] = {_MARK: kind, "name": name}
        elif kind == "callback":
            stand_ins[id(part)] = {_MARK: kind, **keras_parts.write_callback(part)}
        elif kind == "keras":
            stand_ins[id(part)] = {_MARK: kind, "config": keras_parts.write_config(part)}
    skeleton = copy.deepcopy(estimator, stand_ins)
    for part in walk(skeleton):
        # A routing request points back at its estimator, only to name it. skops takes no cycles.
        if type(part).__name__.endswith("MetadataRequest") and not isinstance(part.owner, str):
            part.owner = type(part.owner).__name__
    return skeleton, files


def needs_trust(skeleton: Any, files: Mapping[str, bytes], trusted: Mapping[str, Any]) -> set[str]:
    """Return the names in the Keras and pandas parts that are neither allowed nor trusted."""
    names: set[str] = set()
    for mark in _marks(skeleton):
        if mark[_MARK] == "keras":
            names |= keras_parts.config_needs(mark["config"], trusted.values())
        elif mark[_MARK] == "network":
            names |= keras_parts.network_needs(files[mark["name"]], trusted.values())
        elif mark[_MARK] in TABLES:
            names |= {full_name(TABLES[mark[_MARK]])} - set(trusted)
    return names


def put_back(skeleton: Any, files: Mapping[str, bytes], trusted: Mapping[str, Any]) -> Any:
    """Return the estimator with its parts, once `needs_trust` is satisfied."""
    parts = {id(mark): _restore(mark, files, trusted) for mark in _marks(skeleton)}
    estimator = copy.deepcopy(skeleton, parts) if parts else skeleton
    for part in walk(estimator):
        if isinstance(part, KerasClassifier) and part.callbacks:
            part.callbacks = [kept for kept in part.callbacks if kept is not None]
    return estimator


def _describe_pandas(part: _Pandas) -> dict[str, Any]:
    """Return the labels as lists, and the values as NumPy arrays."""
    if isinstance(part, pd.Index):
        return {_MARK: "index", "values": part.tolist(), "names": list(part.names)}
    described: dict[str, Any] = {"index": _describe_pandas(part.index)}
    if isinstance(part, pd.Series):
        return described | {_MARK: "series", "values": part.to_numpy(), "name": part.name}
    values = [column.to_numpy() for _, column in part.items()]
    return described | {_MARK: "frame", "values": values, "columns": _describe_pandas(part.columns)}


def _index(mark: dict[str, Any]) -> pd.Index:
    index = pd.Index(mark["values"])
    names = mark.get("names", [])
    return index.set_names(names) if len(names) == index.nlevels else index


def _marks(skeleton: Any) -> list[dict[str, Any]]:
    return [part for part in walk(skeleton) if isinstance(part, dict) and _MARK in part]


def _restore(mark: dict[str, Any], files: Mapping[str, bytes], trusted: Mapping[str, Any]) -> Any:
    match mark[_MARK]:
        case "function":  # Only another fit needs it.
            return trusted.get(mark["name"])
        case "distribution":  # Its own state includes source code, which SciPy runs.
            family = getattr(stats, mark["name"], None)
            known = isinstance(family, stats.rv_continuous | stats.rv_discrete)
            return family(*mark["args"], **mark["kwds"]) if known and family else None
        case "index":
            return _index(mark)
        case "series":
            return pd.Series(mark["values"], _index(mark["index"]), name=mark["name"])
        case "frame":
            frame = pd.DataFrame(dict(enumerate(mark["values"])), _index(mark["index"]))
            return frame.set_axis(_index(mark["columns"]), axis="columns")
        case "callback":
            return keras_parts.read_callback(mark["name"], mark.get("arguments", {}))
        case "keras":
            return keras_parts.read_config(mark["config"], trusted.values())
        case "network":
            return keras_parts.read_network(files[mark["name"]], trusted.values())
    raise ValueError(f"it has a part of the unknown kind {mark[_MARK]!r}")


def _is_opaque(value: Any) -> bool:
    return (
        inspect.isclass(value)
        or inspect.isroutine(value)
        or inspect.ismodule(value)
        or isinstance(value, stats.distributions.rv_frozen | _Pandas | Memory | PurePath)
        or keras_parts.kind_of(value) is not None
    )
