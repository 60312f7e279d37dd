"""Getting a Keras model that belongs to one fit alone: seeded, checked, and copied if shared."""

import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sleepapnea.networks.backend import keras
from sleepapnea.networks.blocks import walk

_BUILDING = threading.RLock()


@contextmanager
def _seeding(seed: int) -> Iterator[None]:
    """Answer this thread's calls of ``random.randint``, which seed new layers, from `seed`.

    Keras's ``set_random_seed`` would reset the user's global generators. It would not repeat
    either, when other threads, such as a Dask worker's, draw from them meanwhile.
    """
    with _BUILDING:
        shared, own, thread = random.randint, random.Random(seed).randint, threading.get_ident()
        random.randint = lambda a, b: (own if threading.get_ident() == thread else shared)(a, b)
        try:
            yield
        finally:
            random.randint = shared


@contextmanager
def _precision(policy: str | None) -> Iterator[None]:
    """Give new layers a dtype policy. Keras keeps this setting for each thread."""
    before = keras.config.dtype_policy()
    keras.config.set_dtype_policy(policy or before)
    try:
        yield
    finally:
        keras.config.set_dtype_policy(before)


def build_seeded(
    build: Callable[..., Any],
    shape: tuple[int, ...],
    n_classes: int,
    seed: int,
    *,
    dtype_policy: str | None = None,
    may_share: bool = False,
) -> keras.Model:
    """Return a built model whose initial weights and dropout follow `seed`.

    With `may_share`, `build` is called twice. Weights that both results hold come from outside,
    such as a pretrained base. The model is then copied, so that no fit ever changes them.
    """

    def built() -> keras.Model:
        with _seeding(seed):
            model = build(shape, n_classes)
            if not isinstance(model, keras.Model):
                kind = type(model).__name__
                raise TypeError(f"build_model must return a keras.Model, got {kind}.")
            return _with_weights(model, shape)

    with _precision(dtype_policy):
        model = built()
        if may_share and _share_weights(model, built()):
            with _seeding(seed):
                model = copy_model(model, shape)
    if dtype_policy and all(layer.dtype_policy.name != dtype_policy for layer in parts(model)):
        warnings.warn(
            f"dtype_policy={dtype_policy!r} has no effect: existing layers keep their precision. "
            "Pass a function that creates the layers, in place of a model.",
            stacklevel=2,
        )
    return model


def parts(model: keras.Model) -> list[keras.Layer]:
    """Return the layers that compute: neither inputs nor the models that hold other layers."""
    holders = keras.Model, keras.layers.InputLayer
    return [layer for layer in walk(model) if not isinstance(layer, holders)]


def copy_model(model: keras.Model, shape: tuple[int, ...]) -> keras.Model:
    """Return a model with the layers and weight values of `model`, for inputs of `shape`."""
    advice = (
        f"{model.name!r} holds weights that would be shared between fits, and Keras cannot copy "
        "it. Give its custom layers and models get_config and from_config, or create them, and "
        "load their weights, inside the function that builds the model."
    )
    try:
        with keras.saving.custom_object_scope(custom_objects(model)):
            twin = _with_weights(_new_layer(model), shape)
        _copy_weights(twin, model)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise ValueError(advice) from error
    if _share_weights(twin, model):
        raise ValueError(advice)
    return twin


def _copy_weights(twin: keras.Layer, layer: keras.Layer) -> None:
    """Copy the weights that `layer` has. Before its first call, it may have only some, or none."""
    if not layer.weights:
        return
    if isinstance(layer, keras.Model) and not layer.built:
        for new, old in zip(twin.layers, layer.layers, strict=True):
            _copy_weights(new, old)
        return
    for new, old in zip(twin.weights, layer.weights, strict=True):
        new.assign(old.numpy())  # JAX would share the buffer, and training consumes it.
        new.trainable = old.trainable


def _new_layer(layer: keras.Layer) -> keras.Layer:
    """Return an untrained layer or model like `layer`."""
    if type(layer) is keras.layers.Lambda:  # Its configuration would lose the function's globals.
        return layer
    if isinstance(layer, keras.Sequential | keras.Function):
        twin = keras.models.clone_model(layer, clone_function=_new_layer, recursive=True)
        if type(twin) is type(layer):  # Cloning can lose a subclass, and so its train_step.
            return twin
    return type(layer).from_config(layer.get_config())


def custom_objects(model: keras.Model) -> dict[str, Any]:
    """Return the classes and functions that a model's layers use, so none need be registered."""
    found = {}
    for layer in walk(model):
        for part in (layer, *(v for k, v in vars(layer).items() if not k.startswith("_"))):
            if callable(part):
                named = part if hasattr(part, "__name__") else type(part)
                found[keras.saving.get_registered_name(named)] = named
    return found


def _with_weights(model: keras.Model, shape: tuple[int, ...]) -> keras.Model:
    if not model.built:
        model(np.zeros((1, *shape), dtype=np.float32))
    return model


def _share_weights(one: keras.Model, other: keras.Model) -> bool:
    return not set(map(id, one.weights)).isdisjoint(map(id, other.weights))


def count_outputs(model: keras.Model, shape: tuple[int, ...], n_classes: int) -> int:
    """Return the number of output units, having checked that they can be class probabilities."""
    if isinstance(model, keras.Sequential | keras.Function) and len(model.inputs) == 1:
        expected = model.inputs[0].shape[1:]
        sizes = zip(expected, shape, strict=False)
        if len(expected) == len(shape) and any(a not in (None, b) for a, b in sizes):
            raise ValueError(
                f"The model takes input of shape {expected}, but each epoch of X has shape "
                f"{shape}. Signals come as (channels, time): start a channels-last model with "
                "Permute((2, 1))."
            )
        outputs = model.outputs
    else:
        outputs = keras.tree.flatten(model(np.zeros((1, *shape), dtype=np.float32)))
    ending = f"End it with Dense({n_classes}, activation='softmax')."
    if last_activation(model) is keras.activations.linear:
        raise ValueError(
            f"The model must give probabilities, but its last layer has no activation. {ending}"
        )
    shapes = [tuple(output.shape[1:]) for output in outputs]
    if shapes == [(1,)] and last_activation(model) is keras.activations.softmax:
        raise ValueError(
            "A softmax over one unit is always 1. Use a sigmoid, or a unit for each class."
        )
    if shapes != [(n_classes,)] and (shapes, n_classes) != ([(1,)], 2):
        raise ValueError(
            f"The model gives outputs of shape {' and '.join(map(str, shapes))}, but y has "
            f"{n_classes} classes. {ending}"
        )
    return shapes[0][0]


def last_activation(model: keras.Model) -> Any:
    """Return the activation that a model ends in, or None where its code would have to be read."""
    if not isinstance(model, keras.Sequential | keras.Function) or not model.layers:
        return None
    last = model.layers[-1]
    if isinstance(last, keras.Model):
        return last_activation(last)
    if isinstance(model, keras.Sequential) or any(last.output is out for out in model.outputs):
        return getattr(last, "activation", None)
    return None
