"""Keras models and settings within a saved file: writing them, vetting them, reading them."""

import inspect
import io
import json
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from zipfile import ZipFile

_KERAS_MODULES = {
    "keras.activations",
    "keras.constraints",
    "keras.initializers",
    "keras.layers",
    "keras.losses",
    "keras.metrics",
    "keras.optimizers",
    "keras.optimizers.schedules",
    "keras.regularizers",
}
_KERAS_CORE = {"DTypePolicy", "Functional", "Sequential"}
#: Layers that run code, or read a file that they name.
_KERAS_REFUSED = {
    "FlaxLayer",
    "IntegerLookup",
    "JaxLayer",
    "Lambda",
    "StringLookup",
    "TFSMLayer",
    "TextVectorization",
    "TorchModuleWrapper",
}
_KERAS_VALUES = {"__keras_tensor__", "__tuple__", "__numpy__", "__tensor__", "__slice__"}
_MEMBERS = ["config.json", "metadata.json", "model.weights.h5"]
#: Callbacks that touch no file, and whose attributes hold their arguments.
_CALLBACKS = ("EarlyStopping", "ReduceLROnPlateau", "SwapEMAWeights", "TerminateOnNaN")


def kind_of(value: Any) -> str | None:
    """Return ``"network"``, ``"callback"`` or ``"keras"`` for a Keras object, and else None."""
    keras = sys.modules.get("keras")  # If it was never imported, nothing is one of its objects.
    if keras is None:
        return None
    if isinstance(value, keras.Model) and value.built:
        return "network"
    if isinstance(value, keras.callbacks.Callback):
        return "callback"
    settings = (
        keras.DTypePolicy,
        keras.Initializer,
        keras.Layer,
        keras.Loss,
        keras.Metric,
        keras.Optimizer,
        keras.Regularizer,
        keras.constraints.Constraint,
        keras.optimizers.schedules.LearningRateSchedule,
    )
    is_loss = inspect.isfunction(value) and getattr(keras.losses, value.__name__, None) is value
    return "keras" if is_loss or isinstance(value, settings) else None


def write_network(model: Any) -> bytes:
    """Return a model as a ``.keras`` file."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The object being serialized includes a `lambda`")
        path = Path(folder, "network.keras")
        model.save(path)
        return path.read_bytes()


def write_config(value: Any) -> str:
    """Return the settings of a Keras object as JSON."""
    return json.dumps(sys.modules["keras"].saving.serialize_keras_object(value))


def write_callback(callback: Any) -> dict[str, Any]:
    """Return a callback's ``name`` and ``arguments``. One that is not kept has no name."""
    name = type(callback).__name__
    if name not in _CALLBACKS or type(callback) is not getattr(
        sys.modules["keras"].callbacks, name
    ):
        return {"name": None}
    state = vars(callback)
    arguments = {
        key: state[key] for key in inspect.signature(type(callback)).parameters if key in state
    }
    if "min_delta" in arguments:  # Keras gives it a sign when training starts.
        arguments["min_delta"] = abs(arguments["min_delta"])
    return {"name": name, "arguments": arguments}


def own_objects(value: Any) -> list[Any]:
    """Return the classes and functions that a Keras object is made of, stock ones included."""
    from sleepapnea.networks.backend import keras

    found: list[Any] = []
    seen, pending = set(), [value]
    while pending:
        if id(part := pending.pop()) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, list | tuple):
            pending.extend(part)
        elif inspect.isfunction(part):
            found.append(part)
        elif kind_of(part) or isinstance(part, keras.Operation):
            found.append(type(part))
            pending.extend([*vars(part).values(), *getattr(part, "layers", ())])
    return found


def config_needs(config: str, trusted: Iterable[Any]) -> set[str]:
    """Return the names in a configuration that are neither allowed nor trusted."""
    settings = json.loads(config)
    if isinstance(settings, dict):
        settings.pop("compile_config", None)  # It is never loaded.
    names = set(_strangers(settings))
    return names and names - set(_custom_objects(trusted))


def network_needs(content: bytes, trusted: Iterable[Any]) -> set[str]:
    """Do as `config_needs` for a ``.keras`` file. Raise if its weights lie in another file."""
    import h5py

    with ZipFile(io.BytesIO(content)) as network:
        if sorted(network.namelist()) != _MEMBERS:
            raise ValueError(f"a network holds the files {network.namelist()}")
        config, weights = network.read("config.json"), network.read("model.weights.h5")

    def is_elsewhere(name: str, link: Any) -> bool | None:
        if not isinstance(link, h5py.HardLink):
            return True
        item = file[name]
        return (isinstance(item, h5py.Dataset) and bool(item.external or item.is_virtual)) or None

    with h5py.File(io.BytesIO(weights), "r") as file:
        if file.visititems_links(is_elsewhere):
            raise ValueError("a network's weights point to another file")
    return config_needs(config.decode(), trusted)


def read_network(content: bytes, trusted: Iterable[Any]) -> Any:
    """Return the model of a ``.keras`` file that `network_needs` has passed."""
    from sleepapnea.networks.backend import keras

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.keras")
        path.write_bytes(content)
        return keras.saving.load_model(
            path, _custom_objects(trusted), compile=False, safe_mode=True
        )


def read_config(config: str, trusted: Iterable[Any]) -> Any:
    """Return the object of a configuration that `config_needs` has passed."""
    from sleepapnea.networks.backend import keras

    settings = json.loads(config)
    settings.pop("compile_config", None)
    return keras.saving.deserialize_keras_object(settings, _custom_objects(trusted), safe_mode=True)


def read_callback(name: Any, arguments: dict[str, Any]) -> Any:
    """Return a new callback, or None for one that was not kept."""
    from sleepapnea.networks.backend import keras

    return getattr(keras.callbacks, name)(**arguments) if name in _CALLBACKS else None


def _custom_objects(trusted: Iterable[Any]) -> dict[str, Any]:
    """Return the caller's objects under each name that Keras has for them."""
    from sleepapnea.networks.backend import keras

    return {
        name: thing
        for thing in trusted
        for name in (thing.__name__, keras.saving.get_registered_name(thing))
    }


def _strangers(config: Any) -> Iterator[str]:
    """Yield the name of each object in a Keras configuration that is not a harmless part of it."""
    if isinstance(config, list):
        for item in config:
            yield from _strangers(item)
    elif isinstance(config, dict):
        if "class_name" in config:
            kind, module = str(config["class_name"]), str(config.get("module"))
            name = str(config.get("config")) if kind == "function" else kind
            if not _keras_allows(module, name):
                yield name
            if config.get("registered_name") not in (None, name, kind):
                yield str(config["registered_name"])
        yield from _strangers(list(config.values()))


def _keras_allows(module: str, name: str) -> bool:
    if name in _KERAS_VALUES:
        return True
    if name in _KERAS_CORE:
        return module in ("keras", "keras.src.models.functional", "keras.src.models.sequential")
    is_operation = module in ("keras.src.ops.numpy", "keras.src.ops.nn") and name[:1].isupper()
    return (module in _KERAS_MODULES or is_operation) and not (
        name in _KERAS_REFUSED or name in ("deserialize", "get", "serialize")
    )
