"""Long convolutions as matrix products, whose gradients are much cheaper on a CPU.

TensorFlow's own gradient of a long kernel can take hundreds of times as long as the convolution.
Here the signal is cut into overlapping frames, and each frame is multiplied either by a banded
matrix of the kernel or, through the discrete Fourier transform, by the kernel's spectrum. The
transform is itself a matrix product: at these sizes that beats an FFT with its transposes.
"""

import numpy as np

from sleepapnea.networks.backend import keras
from sleepapnea.networks.blocks import Tensor

ops = keras.ops

_TYPICAL_BATCH = 32
#: Multiplications that take as long as moving one value through memory.
_MOVE = 40


def convolve(x: Tensor, kernel: Tensor, stride: int = 1, padding: str = "valid") -> Tensor:
    """Correlate `x` (batch, time, in) with `kernel` (taps, in, out), as ``Conv1D`` does."""
    taps, n_in, n_out = kernel.shape
    n_times = x.shape[1]
    length = (n_times - (taps if padding == "valid" else 1)) // stride + 1
    surplus = max(0, (length - 1) * stride + taps - n_times)
    before = {"valid": 0, "same": surplus // 2, "causal": taps - 1}[padding]

    # A stride is the same as no stride over samples that are bundled into channels.
    kernel = ops.pad(kernel, [(0, -taps % stride), (0, 0), (0, 0)])
    taps, n_in = -(-taps // stride), n_in * stride
    method, hop = _cheapest(length, taps, n_in, n_out)
    count = -(-length // hop)
    span = (count * hop + taps - 1) * stride
    x = ops.pad(x, [(0, 0), (before, max(0, span - before - n_times)), (0, 0)])[:, :span]
    x = ops.reshape(x, (-1, span // stride, n_in))

    positions = hop * np.arange(count)[:, None] + np.arange(hop + taps - 1)
    frames = ops.reshape(ops.take(x, positions, axis=1), (-1, hop + taps - 1, n_in))
    y = method(frames, ops.reshape(kernel, (taps, n_in, n_out)))
    y = ops.reshape(y, (-1, count * hop, n_out))
    return y[:, :length] if length % hop else y


def _cheapest(length: int, taps: int, n_in: int, n_out: int) -> tuple:
    """Return the method and the outputs per frame that need the least work for an epoch."""
    count = np.unique(np.ceil(length / np.arange(1, min(length, 1024) + 1)))
    hop = np.ceil(length / count)
    size = hop + taps - 1
    pairs = n_in * n_out
    # Slicing off a surplus moves the whole output.
    shared = _MOVE * (count * size * n_in + (count * hop > length) * length * n_out)
    banded = count * size * hop * pairs + _MOVE * 4 * size * hop * pairs / _TYPICAL_BATCH
    spectral = count * size * (size * n_in + 2 * pairs + hop * n_out + _MOVE * (3 * n_in + n_out))
    spectral += _MOVE * length * n_out + size * (taps + 3 * _MOVE) * pairs / _TYPICAL_BATCH
    method, best = divmod(int(np.argmin([banded + shared, spectral + shared])), len(hop))
    return (_banded, _spectral)[method], int(hop[best])


def _banded(frames: Tensor, kernel: Tensor) -> Tensor:
    """Multiply each frame by a matrix that holds a shifted copy of the kernel for each output."""
    taps, n_in, n_out = kernel.shape
    size = frames.shape[1]
    hop = size - taps + 1
    # Copies that are one longer than a row, read back in rows, each start one place later.
    copies = ops.tile(ops.pad(kernel, [(0, hop), (0, 0), (0, 0)]), (hop, 1, 1))[: hop * size]
    matrix = ops.transpose(ops.reshape(copies, (hop, size * n_in, n_out)), (1, 0, 2))
    return ops.reshape(frames, (-1, size * n_in)) @ ops.reshape(matrix, (size * n_in, hop * n_out))


def _spectral(frames: Tensor, kernel: Tensor) -> Tensor:
    """Multiply each frame's spectrum by the conjugate of the kernel's (overlap-save)."""
    taps, n_in, n_out = kernel.shape
    size = frames.shape[1]
    hop, bins = size - taps + 1, size // 2 + 1
    angles = 2 * np.pi / size * np.outer(np.arange(bins), np.arange(size))
    basis = np.stack([np.cos(angles), -np.sin(angles)], axis=1).reshape(2 * bins, size)
    mirrored = np.where(2 * np.arange(bins) % size == 0, 1, 2).repeat(2)
    forward = ops.convert_to_tensor(basis, "float32")
    inverse = ops.convert_to_tensor(basis[:, :hop].T * mirrored / size, "float32")

    signal = forward @ ops.reshape(ops.transpose(frames, (1, 0, 2)), (size, -1))
    real, imaginary = ops.unstack(ops.reshape(signal, (bins, 2, -1, n_in)), axis=1)
    response = forward[:, :taps] @ ops.reshape(kernel, (taps, n_in * n_out))
    # (a + ib)(c - id) is [[a, b], [b, -a]] times [c, d].
    signal = ops.concatenate(
        [ops.concatenate([real, imaginary], 2), ops.concatenate([imaginary, -real], 2)], 1
    )
    product = signal @ ops.reshape(response, (bins, 2 * n_in, n_out))
    y = inverse @ ops.reshape(product, (2 * bins, -1))
    return ops.transpose(ops.reshape(y, (hop, -1, n_out)), (1, 0, 2))
