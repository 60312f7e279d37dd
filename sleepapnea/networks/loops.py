"""LSTM and GRU layers with hand-derived gradients, which are much cheaper on a CPU.

Automatic differentiation of Keras's loop stores every intermediate value of every time step, and
adds up the kernels' gradients one small product at a time. Here only the recurrence itself is in
the loop. The products with the input, and the kernels' gradients, are each one large product.

Time is the first axis in this module.
"""

from collections.abc import Callable, Sequence
from typing import Any

from sleepapnea.networks.backend import import_tensorflow, keras
from sleepapnea.networks.blocks import Tensor

ops = keras.ops


def lstm(projected: Tensor, kernel: Tensor) -> Tensor:
    """Return an LSTM's outputs, from its projected inputs and its recurrent kernel."""

    def forward(z: Tensor, product: Tensor, h: Tensor, c: Tensor) -> tuple:
        i, f, g, o = ops.split(z + product, 4, axis=1)
        i, f, g, o = ops.sigmoid(i), ops.sigmoid(f), ops.tanh(g), ops.sigmoid(o)
        new_c = f * c + i * g
        squashed = ops.tanh(new_c)
        return o * squashed, new_c, (c, i, f, g, o, squashed)

    def backward(dh: Tensor, dc: Tensor, saved: Sequence[Tensor]) -> tuple:
        c, i, f, g, o, squashed = saved
        do = dh * o
        dc = dc + do * (1 - squashed * squashed)
        di, df = dc * i, dc * f
        gates = di * g * (1 - i), df * c * (1 - f), di * (1 - g * g), do * squashed * (1 - o)
        return [ops.concatenate(gates, axis=1)], None, df

    return _recur(forward, backward, projected, kernel, None)


def gru(projected: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    """Return a GRU's outputs, from its projected inputs and its recurrent kernel and bias."""

    def forward(x: Tensor, product: Tensor, h: Tensor, unused: Tensor) -> tuple:
        (xz, xr, xn), (hz, hr, hn) = ops.split(x, 3, axis=1), ops.split(product, 3, axis=1)
        z, r = ops.sigmoid(xz + hz), ops.sigmoid(xr + hr)
        gated = r * hn
        n = ops.tanh(xn + gated)
        kept = z * (h - n)
        return n + kept, unused, (z, r, n, gated, kept)

    def backward(dh: Tensor, unused: Tensor, saved: Sequence[Tensor]) -> tuple:
        z, r, n, gated, kept = saved
        direct = dh * z
        through = dh - direct
        dn = through * (1 - n * n)
        dz, dr = through * kept, dn * gated * (1 - r)
        return [ops.concatenate([dz, dr, last], axis=1) for last in (dn, dn * r)], direct, unused

    return _recur(forward, backward, projected, kernel, bias)


def _recur(
    forward: Callable, backward: Callable, projected: Tensor, kernel: Tensor, bias: Tensor | None
) -> Tensor:
    """Run a cell over time, with its own gradient.

    `forward` takes the projected input, ``h @ kernel + bias``, and the states h and c. It returns
    the new states and what `backward` needs. `backward` takes that and the gradients of the new
    states. It returns the gradients of its first two arguments (once, if they are the same), that
    of h by any path but the kernel, and that of c.
    """

    @ops.custom_gradient
    def run(projected: Tensor, kernel: Tensor, *bias: Tensor) -> tuple[Tensor, Callable]:
        def step(state: tuple, inputs: Sequence[Tensor]) -> tuple:
            h, c, saved = forward(inputs[0], sum(bias, state[0] @ kernel), *state)
            return (h, c), (h, *saved)

        def gradient(upstream: Tensor) -> tuple[Tensor, ...]:
            transposed = ops.transpose(kernel)

            def step_back(state: tuple, inputs: Sequence[Tensor]) -> tuple:
                gradients, direct, dc = backward(state[0] + inputs[0], state[1], inputs[1:])
                dh = gradients[-1] @ transposed
                return (dh if direct is None else dh + direct, dc), gradients

            collected = _scan(step_back, (zeros, zeros), (upstream, *saved), reverse=True)
            stacks = [_stack(each) for each in collected]
            inputs, products = stacks[0], stacks[-1]
            rows = ops.reshape(products[1:], (-1, kernel.shape[1]))
            d_kernel = ops.transpose(ops.reshape(outputs[:-1], (-1, kernel.shape[0]))) @ rows
            return inputs, d_kernel, *(ops.sum(products, axis=(0, 1)) for _ in bias)

        zeros = ops.zeros_like(projected[0, :, : kernel.shape[0]])
        stack, *saved = _scan(step, (zeros, zeros), (projected,), reverse=False)
        outputs = _stack(stack)
        return outputs, gradient

    return run(projected, kernel) if bias is None else run(projected, kernel, bias)


def _scan(step: Callable, start: tuple, inputs: tuple, *, reverse: bool) -> Sequence[Any]:
    """Run ``step(state, inputs) -> (state, outputs)`` over time, and collect the outputs.

    Keras's own ``scan`` needs outputs that are shaped like the state. On TensorFlow, the results
    are left as lists of tensors, since stacking would copy them.
    """
    if keras.backend.backend() == "jax":
        import jax

        return jax.lax.scan(step, start, inputs, reverse=reverse)[1]
    tf, length = import_tensorflow(), inputs[0].shape[0]

    def at(time: Any) -> list[Tensor]:
        return [x.read(time) if isinstance(x, tf.TensorArray) else x[time] for x in inputs]

    def body(count: Any, state: tuple, lists: list) -> tuple:
        time = length - 1 - count if reverse else count
        state, outputs = step(state, at(time))
        return count + 1, state, [a.write(time, b) for a, b in zip(lists, outputs, strict=True)]

    lists = [
        tf.TensorArray(like.dtype, length, element_shape=like.shape, clear_after_read=False)
        for like in step(start, at(0))[1]
    ]
    return tf.while_loop(lambda count, *_: count < length, body, (0, start, lists))[2]


def _stack(collected: Any) -> Tensor:
    return collected if keras.backend.backend() == "jax" else collected.stack()
