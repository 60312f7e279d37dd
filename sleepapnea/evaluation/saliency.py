"""What a network looked at."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.pipeline import make_pipeline
from sklearn.utils import _safe_indexing

from sleepapnea._params import check_choice
from sleepapnea._pipelines import chain, final_input, final_step
from sleepapnea.data.arrays import default_names
from sleepapnea.evaluation.result_plots import axes
from sleepapnea.evaluation.signal_plots import draw_lanes
from sleepapnea.models.base import KerasClassifier
from sleepapnea.models.people import length_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STARTS = 16
_STEPS = 16
_MOST_FEATURES = 15


def plot_saliency(
    estimator: Any, X: Any, row: int = 0, *, label: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Show which parts of one epoch moved a network's probability for a class.

    The method is integrated gradients (Sundararajan et al., 2017), averaged over up to 16 other
    epochs of `X` as starting points. The usual start, a flat line, would hide an apnea, which is
    one. Signals are drawn as the network receives them, shaded by the size of the attribution,
    averaged over 2% of the window. For a table of features, bars show the 15 that moved it most,
    and which way. It describes the network, not the physiology.

    Parameters
    ----------
    estimator : KerasClassifier, Pipeline or search
        Fitted.
    X : EpochIndex, array-like or Recording
        Whatever `estimator` takes: the epoch and others to compare it with, such as its night.
    row : int, default=0
        Which epoch of `X`.
    label : label, optional
        The class to explain. By default, the predicted one.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> X = np.random.default_rng(0).normal(size=(64, 3))
    >>> network = sa.DenseClassifier(epochs=2).fit(X, X[:, 0] > 0)
    >>> len(sa.evaluation.plot_saliency(network, X, row=5).patches)
    3
    """
    network, rows = final_step(estimator), final_input(estimator, X)
    if not isinstance(network, KerasClassifier):
        raise TypeError(f"Saliency needs a fitted network, got {type(network).__name__}.")
    n_rows = length_of(rows)
    if n_rows < 2 or not -n_rows <= row < n_rows:
        raise ValueError(
            f"X must hold epoch {row} and others to compare it with, but has {n_rows} epochs."
        )
    others = np.delete(np.arange(n_rows), row)
    others = others[np.unique(np.linspace(0, n_rows - 2, _STARTS).astype(int))]
    one, starts = _safe_indexing(rows, [row]), network._model_input(_safe_indexing(rows, others))
    classes = network.classes_.tolist()
    label = network.predict(one).tolist()[0] if label is None else label
    check_choice("label", label, classes)
    x, column = network._model_input(one)[0], classes.index(label)
    shares = attributions(network.model_, x, starts, column)
    if x.ndim == 1:
        ax = _draw_features(shares, _feature_names(estimator, network), ax)
    else:
        ax = _draw_signals(x, shares, network, ax)
    ax.set_title(f"Class {label}: probability {network.predict_proba(one)[0, column]:.2f}")
    return ax


def attributions(model: Any, x: np.ndarray, starts: np.ndarray, column: int) -> np.ndarray:
    """Return integrated gradients of one epoch. They sum to its mean gain in the class's output."""

    def output(path: Any) -> Any:
        outputs = model(path, training=False)
        return outputs[:, 0] * (2 * column - 1) if outputs.shape[1] == 1 else outputs[:, column]

    slopes = _gradient(output, (_STEPS, *x.shape))
    fractions = (np.arange(_STEPS, dtype=np.float32) + 0.5) / _STEPS
    paths = (start + np.multiply.outer(fractions, x - start) for start in starts)
    return np.mean((x - starts) * [np.mean(slopes(path), axis=0) for path in paths], axis=0)


def _gradient(function: Callable[[Any], Any], shape: tuple[int, ...]) -> Callable[[Any], Any]:
    """Return the gradient of the sum of a function's outputs. Keras leaves this to its backend."""
    from sleepapnea.networks.backend import import_tensorflow, keras

    backend = keras.backend.backend()
    if backend == "jax":
        import jax

        run: Callable[[Any], Any] = jax.jit(jax.grad(lambda x: function(x).sum()))
    elif backend == "torch":

        def backward(x: Any) -> Any:
            function(x.requires_grad_()).sum().backward(inputs=[x])
            return x.grad

        run = backward
    else:
        tf = import_tensorflow()

        def taped(x: Any) -> Any:
            with tf.GradientTape() as tape:
                tape.watch(x)
                outputs = function(x)
            return tape.gradient(outputs, x)

        run = tf.function(taped, autograph=False).get_concrete_function(tf.TensorSpec(shape))
    return lambda x: keras.ops.convert_to_numpy(run(keras.ops.convert_to_tensor(x)))


def _draw_signals(x: np.ndarray, shares: np.ndarray, network: Any, ax: "Axes | None") -> "Axes":
    sfreq, names = network.sfreq_ or 1, network.channels_ or default_names(len(x))
    ax = axes(ax, (10, 1.6 + 0.8 * len(x)))
    heat = uniform_filter1d(np.abs(shares), max(1, x.shape[1] // 50), axis=1)
    extent = (0, x.shape[1] / sfreq, len(x) - 0.5, -0.5)
    style: dict[str, Any] = {"cmap": "Oranges", "aspect": "auto", "alpha": 0.8}
    image = ax.imshow(heat / (heat.max() or 1), extent=extent, vmin=0, vmax=1, **style)
    ax.figure.colorbar(image, ax=ax, label="Relative attribution", pad=0.01)
    draw_lanes(ax, names, [(channel, sfreq) for channel in x], 0)
    ax.set(xlim=extent[:2], xlabel="Time in the window (s)" if network.sfreq_ else "Sample")
    return ax


def _draw_features(shares: np.ndarray, names: np.ndarray, ax: "Axes | None") -> "Axes":
    order = np.argsort(np.abs(shares))[-_MOST_FEATURES:]
    ax = axes(ax, (6.4, 1.2 + 0.25 * len(order)))
    ax.barh(range(len(order)), shares[order], color=np.where(shares[order] > 0, "C1", "C0"))
    ax.set_yticks(range(len(order)), names[order])
    ax.set_xlabel("Change in probability")
    return ax


def _feature_names(estimator: Any, network: Any) -> np.ndarray:
    names = getattr(network, "feature_names_in_", None)
    steps = chain(estimator)[:-1]
    if names is None and steps and all(hasattr(step, "get_feature_names_out") for step in steps):
        names = make_pipeline(*steps).get_feature_names_out()
    if names is None or len(names) != network.n_features_in_:
        names = [f"x{i}" for i in range(network.n_features_in_)]
    return np.asarray(names)
