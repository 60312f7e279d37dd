"""The description of an estimator within a skops file: vetting it before anything is built from it.

skops asks only whether each name is trusted. That is not enough: a trusted estimator may open the
files that its settings name, or call whichever method they name, such as an array's ``tofile``. And
skops calls parts of what it builds, so a check of the finished estimator would come too late.
"""

import inspect
import io
import json
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import PurePosixPath
from typing import Any
from zipfile import ZipFile

from sklearn.base import BaseEstimator

from sleepapnea.deploy import allowed

Node = dict[str, Any]

#: Older protocols of skops build objects whose names it does not report.
_OLDEST_PROTOCOL = 2
#: Where scikit-learn keeps the name of a method that it will call on another part.
_NAMES_A_METHOD = re.compile(r"_?(response|stack)_method_?")
_PREDICTING = {None, "auto", "decision_function", "predict", "predict_log_proba", "predict_proba"}
_KEY_TYPES = re.compile(r"(builtins|numpy)\.(str_?|bool_?|u?int\d*|float\d*|NoneType)")
_PATHS = ("pathlib.PosixPath", "pathlib._local.PosixPath")


def vet(packed: bytes) -> tuple[bytes, list[str], list[str]]:
    """Return the file to load, the names that skops must be told to trust, and those to ask about.

    The last need the caller's trust. Raises a ValueError for what `save` could not have written.
    """
    import skops.io

    schema = _read(packed)
    if schema["protocol"] < _OLDEST_PROTOCOL:
        raise ValueError(f"it is in protocol {schema['protocol']} of skops")
    strangers = set()
    for node in _nodes(schema):
        _drop_location(node)
        if node["__loader__"] == "DictNode":
            _check_keys(node)
        found = allowed.find(name := _name(node))
        if found is not None and not _is_harmless(node, found):
            strangers.add(name)
    packed = _with_schema(packed, schema)
    named = skops.io.get_untrusted_types(data=packed)
    return (
        packed,
        named,
        sorted(strangers | {name for name in named if not allowed.is_allowed(name)}),
    )


def with_public_names(packed: bytes) -> bytes:
    """Name our classes by their public home, so that their modules may move."""
    schema = _read(packed)
    for node in _nodes(schema):
        module, name = node["__module__"], node["__class__"]
        if module.startswith("sleepapnea."):
            for home in map(import_module, ("sleepapnea", ".".join(module.split(".")[:2]))):
                public = name in getattr(home, "__all__", ())
                if public and getattr(home, name) is allowed.find(_name(node)):
                    node["__module__"] = home.__name__
                    break
    return _with_schema(packed, schema)


def _is_harmless(node: Node, found: Any) -> bool:
    """Tell whether a node makes only the ordinary use of a class or function of our packages."""
    loader = node["__loader__"]
    if not inspect.isclass(found):
        return loader in ("FunctionNode", "TypeNode")  # Any other would call it.
    if loader == "ObjectNode":
        # Only estimators and scorers have settings that reach beyond themselves.
        has_settings = issubclass(found, BaseEstimator) or "Scorer" in found.__name__
        return not has_settings or _has_harmless_state(found, node.get("content"))
    # A class that is called, now or later, would give an object whose settings nobody has seen.
    return loader not in ("FunctionNode", "TypeNode") and allowed.is_plain_data(found)


def _has_harmless_state(kind: type, state: Node | None) -> bool:
    from sklearn.feature_extraction.text import CountVectorizer, HashingVectorizer

    if state is None or (state["__loader__"] == "JsonNode" and _values(state) == [None]):
        return True
    if state["__loader__"] != "DictNode" or _name(state) != "builtins.dict":
        raise ValueError(f"the attributes of its {kind.__name__} are not a dict")
    _unshare(state)
    for name, value in state["content"].items():
        if _is_method(inspect.getattr_static(kind, name, None)):
            raise ValueError(f"it replaces the method {name} of its {kind.__name__}")
        if _NAMES_A_METHOD.fullmatch(name) and not set(_values(value)) <= _PREDICTING:
            raise ValueError(f"the {name} of its {kind.__name__} is not a method that predicts")
        if name == "importance_getter" and "__" in str(_values(value)):
            raise ValueError(f"the {name} of its {kind.__name__} leads out of the estimator")
    source = state["content"].get("input")
    takes_files = issubclass(kind, CountVectorizer | HashingVectorizer)
    return not (takes_files and source and _values(source) != ["content"])


def _is_method(attribute: Any) -> bool:
    return inspect.isroutine(attribute) and not isinstance(attribute, cached_property)


def _check_keys(node: Node) -> None:
    """Require plain types of keys. skops calls each type to make its key."""
    kinds = _unshare(node["key_types"])
    if kinds["__loader__"] != "ListNode" or not all(
        _unshare(kind)["__loader__"] == "TypeNode" and _KEY_TYPES.fullmatch(_name(kind))
        for kind in kinds["content"]
    ):
        raise ValueError("a dict has keys that are neither text nor numbers")
    # skops would read the key False back as bool("false"), which is True.
    node["content"] = {
        "" if key == "false" and "bool" in kind["__class__"] else key: value
        for (key, value), kind in zip(node["content"].items(), kinds["content"], strict=True)
    }


def _values(node: Node) -> list[Any]:
    """Return a plain value, or the items of a list of them. Anything else gives ``[...]``."""
    if _unshare(node)["__loader__"] == "JsonNode":
        value = json.loads(node["content"])
        return value if isinstance(value, list) else [value]
    if node["__loader__"] in ("ListNode", "TupleNode"):
        return [value for item in node["content"] for value in _values(item)]
    return [...]


def _unshare(node: Node) -> Node:
    """Make a node mean what it says. By its id, it could stand for any other node of the file."""
    node.pop("__id__", None)
    return node


def _drop_location(node: Node) -> None:
    """Turn a Path or a joblib Memory into the text of its path, which can reach nothing."""
    if _name(node) == "joblib.memory.Memory" and node["__loader__"] == "ObjectNode":
        _drop_location(location := node["content"]["content"]["location"])
        [text] = _values(location)
    elif _name(node) in _PATHS and node["__loader__"] == "ConstructorFromReduceNode":
        text = str(PurePosixPath(*_values(node["content"])))
    else:
        return
    node.clear()
    node |= {"__loader__": "JsonNode", "__module__": "builtins", "__class__": "str"}
    node |= {"content": json.dumps(text), "is_json": True}


def _name(node: Node) -> str:
    return f"{node['__module__']}.{node['__class__']}"


def _nodes(value: Any) -> Iterator[Node]:
    """Yield each node before those within it, so that the caller may replace them."""
    if isinstance(value, dict):
        if isinstance(value.get("__loader__"), str):
            yield value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _nodes(item)


def _read(packed: bytes) -> Node:
    with ZipFile(io.BytesIO(packed)) as archive:
        return json.loads(archive.read("schema.json"))


def _with_schema(packed: bytes, schema: Node) -> bytes:
    buffer = io.BytesIO()
    with ZipFile(io.BytesIO(packed)) as source, ZipFile(buffer, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            target.writestr(
                name, json.dumps(schema) if name == "schema.json" else source.read(name)
            )
    return buffer.getvalue()
