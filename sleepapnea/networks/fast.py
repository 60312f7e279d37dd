"""Faster arithmetic for stock Keras layers, on a CPU and during training only.

The layers and their weights stay Keras's own, so a trained model needs nothing from here.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from sleepapnea.networks import long_kernels, loops
from sleepapnea.networks.backend import import_tensorflow, keras
from sleepapnea.networks.blocks import Tensor, layers, walk

ops = keras.ops

_SHORTEST_KERNEL = 14


@contextmanager
def fast_layers(model: keras.Model) -> Iterator[None]:
    """Within the block, speed up the model's long convolutions, LSTMs and GRUs."""
    chosen = []
    for layer in walk(model) if _runs_on_cpu() else ():
        if _is_long_convolution(layer) or _is_plain_loop(layer):
            layer.call = partial(_loop if isinstance(layer, layers.RNN) else _convolve, layer)
            chosen.append(layer)
    try:
        yield
    finally:
        for layer in chosen:
            vars(layer).pop("call", None)


def _runs_on_cpu() -> bool:
    """Tell whether TensorFlow or JAX would train on a CPU. PyTorch keeps its own kernels."""
    if keras.backend.backend() == "jax":
        import jax

        return jax.default_backend() == "cpu"
    tensorflow = keras.backend.backend() == "tensorflow"
    return tensorflow and not import_tensorflow().config.list_logical_devices("GPU")


def _is_long_convolution(layer: keras.Layer) -> bool:
    return (
        type(layer) is layers.Conv1D
        and layer.kernel_size[0] >= _SHORTEST_KERNEL
        and (*layer.dilation_rate, layer.groups) == (1, 1)
        and (layer.data_format, layer.compute_dtype) == ("channels_last", "float32")
    )


def _is_plain_loop(layer: keras.Layer) -> bool:
    return (
        (type(layer) is layers.LSTM or (type(layer) is layers.GRU and layer.reset_after))
        and layer.activation is keras.activations.tanh
        and layer.recurrent_activation is keras.activations.sigmoid
        and (layer.use_bias, layer.compute_dtype) == (True, "float32")
        and not (layer.dropout or layer.recurrent_dropout or layer.stateful or layer.return_state)
    )


def _convolve(layer: keras.layers.Conv1D, x: Tensor) -> Tensor:
    if x.shape[1] is None:
        return layers.Conv1D.call(layer, x)
    kernel = ops.convert_to_tensor(layer.kernel)
    y = long_kernels.convolve(x, kernel, layer.strides[0], layer.padding)
    return layer.activation(y + layer.bias if layer.use_bias else y)


def _loop(
    layer: keras.layers.RNN,
    sequences: Tensor,
    initial_state: Any = None,
    mask: Any = None,
    training: bool = False,
) -> Tensor:
    _, length, width = sequences.shape
    if not training or length is None or initial_state is not None or mask is not None:
        return type(layer).call(layer, sequences, initial_state, mask, training)
    cell = layer.cell
    # Copies are plain tensors. A custom gradient cannot take variables.
    kernel, recurrent, bias = map(ops.copy, (cell.kernel, cell.recurrent_kernel, cell.bias))
    x = ops.transpose(ops.flip(sequences, 1) if layer.go_backwards else sequences, (1, 0, 2))
    x = ops.reshape(x, (-1, width)) @ kernel + (bias if type(layer) is layers.LSTM else bias[0])
    x = ops.reshape(x, (length, -1, kernel.shape[1]))
    y = loops.lstm(x, recurrent) if type(layer) is layers.LSTM else loops.gru(x, recurrent, bias[1])
    return ops.transpose(y, (1, 0, 2)) if layer.return_sequences else y[-1]
