"""Structured pruning: rebuilding a Keras model without its weakest filters and units."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from sleepapnea.networks.backend import keras

layers = keras.layers

#: Layers with units of their own, and the number of columns that each unit has in a kernel.
_GATES = {layers.Conv1D: 1, layers.Dense: 1, layers.SimpleRNN: 1, layers.GRU: 3, layers.LSTM: 4}
#: Layers that treat each channel of the last axis by itself.
_CHANNELWISE = (
    layers.Activation,
    layers.AveragePooling1D,
    layers.BatchNormalization,
    layers.Cropping1D,
    layers.Dropout,
    layers.ELU,
    layers.GlobalAveragePooling1D,
    layers.GlobalMaxPooling1D,
    layers.LeakyReLU,
    layers.MaxPooling1D,
    layers.ReLU,
    layers.SpatialDropout1D,
    layers.ZeroPadding1D,
)


@dataclass(frozen=True)
class _Origin:
    """The layer whose units fill a tensor's last axis, and how often they repeat along it."""

    layer: Any
    repeats: int = 1


def narrow(model: keras.Model, share: float) -> keras.Model:
    """Return a new model that lacks `share` of the units of each layer that can lose any."""
    if isinstance(model, keras.Sequential):
        model = keras.Model(model.inputs[0], model.outputs[0], name=model.name)
    origins, free = _trace(model) if isinstance(model, keras.Function) else ({}, [])
    if not free:
        raise ValueError(
            "Structured pruning found no hidden Conv1D, Dense, LSTM or GRU layer whose width is "
            "free to change in this model. Use structured=False."
        )
    masks = {layer: _strongest(layer, share) for layer in free}

    def rebuild(layer: Any) -> Any:
        config = layer.get_config()
        if layer in masks:
            for settings in _own_settings(config):
                width = "filters" if "filters" in settings else "units"
                settings[width] = int(masks[layer].sum()) // len(_directions(layer))
        return type(layer).from_config(_without_shapes(config))

    result = keras.models.clone_model(model, clone_function=rebuild)
    for layer in (layer for layer in model.layers if layer.weights):
        origin, inputs = origins.get(layer), None
        if origin is not None and origin.layer in masks:
            inputs = np.tile(masks[origin.layer], origin.repeats)
        result.get_layer(layer.name).set_weights(_cut(layer, inputs, masks.get(layer)))
    return result


def _trace(model: keras.Model) -> tuple[dict[Any, _Origin], list[Any]]:
    """Return the origin of each layer's input, and the layers whose width nothing depends on."""
    of_tensor: dict[int, _Origin] = {}
    of_layer: dict[Any, _Origin] = {}
    widened: list[Any] = []
    pinned: set[Any] = set()
    calls, results = _calls(model)
    for operation, (inputs, outputs) in calls.items():
        found = [of_tensor[id(tensor)] for tensor in inputs if id(tensor) in of_tensor]
        plain = len(inputs) == len(outputs) == 1 and _channels_last(operation)
        if plain and _has_units(operation):
            widened.append(operation)
            of_tensor[id(outputs[0])] = _Origin(operation)
        elif plain and found and type(operation) in _CHANNELWISE:
            of_tensor[id(outputs[0])] = found[0]
        elif plain and found and type(operation) is layers.Flatten:
            repeats = found[0].repeats * prod(inputs[0].shape[1:-1])
            of_tensor[id(outputs[0])] = _Origin(found[0].layer, repeats)
        else:
            pinned.update(origin.layer for origin in found)
            continue
        if found:
            of_layer[operation] = found[0]
    pinned.update(of_tensor[id(out)].layer for out in results if id(out) in of_tensor)
    return of_layer, [layer for layer in widened if layer not in pinned]


def _calls(model: keras.Model) -> tuple[dict[Any, tuple[list[Any], list[Any]]], list[Any]]:
    """Replay a model. Return the tensors into and out of each operation, and its own outputs."""
    calls: dict[Any, tuple[list[Any], list[Any]]] = {}

    def record(operation: Any, *args: Any, **kwargs: Any) -> Any:
        result = operation(*args, **kwargs)
        sides = calls.setdefault(operation, ([], []))
        for side, values in zip(sides, ((args, kwargs), result), strict=True):
            side.extend(v for v in keras.tree.flatten(values) if isinstance(v, keras.KerasTensor))
        return result

    replay = keras.models.clone_model(model, clone_function=lambda same: same, call_function=record)
    return calls, replay.outputs


def _channels_last(layer: Any) -> bool:
    last = getattr(layer, "data_format", "channels_last") == "channels_last"
    return last and getattr(layer, "axis", -1) == -1


def _directions(layer: Any) -> list[Any]:
    if type(layer) is layers.Bidirectional and layer.merge_mode == "concat":
        return [layer.forward_layer, layer.backward_layer]
    return [layer]


def _has_units(layer: Any) -> bool:
    return all(type(p) in _GATES and getattr(p, "groups", 1) == 1 for p in _directions(layer))


def _own_settings(config: dict[str, Any]) -> list[dict[str, Any]]:
    inner = [config[key]["config"] for key in ("layer", "backward_layer") if config.get(key)]
    return inner or [config]


def _without_shapes(config: Any) -> Any:
    """Drop the input shapes that a wrapper notes for the layers within it."""
    if not isinstance(config, dict):
        return config
    return {key: _without_shapes(value) for key, value in config.items() if key != "build_config"}


def _strongest(layer: Any, share: float) -> np.ndarray:
    """Return a mask of the outputs to keep: those with the largest sum of absolute weights."""
    masks = []
    for part in _directions(layer):
        kernel = np.abs(part.get_weights()[0])
        units = kernel.shape[-1] // _GATES[type(part)]
        strength = kernel.reshape(-1, units).sum(axis=0)
        masks.append(np.zeros(units, bool))
        masks[-1][np.argsort(-strength)[: max(1, round(units * (1 - share)))]] = True
    return np.concatenate(masks)


def _cut(layer: Any, inputs: np.ndarray | None, outputs: np.ndarray | None) -> list[np.ndarray]:
    """Return a layer's weights for the inputs and outputs that are kept. None keeps them all."""
    if not _has_units(layer):
        return [weight if inputs is None else weight[inputs] for weight in layer.get_weights()]
    parts, weights = _directions(layer), []
    for i, part in enumerate(parts):
        for variable in part.weights:
            values = variable.numpy()
            if inputs is not None and variable.name == "kernel":
                values = values[..., inputs, :]
            if outputs is not None:
                own = np.split(outputs, len(parts))[i]
                values = values[..., np.tile(own, _GATES[type(part)])]
                values = values[own] if variable.name == "recurrent_kernel" else values
            weights.append(values)
    return weights
