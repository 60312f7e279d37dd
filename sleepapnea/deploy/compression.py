"""Pruning a trained network, and sharing its weights."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.cluster import KMeans

from sleepapnea._params import check_count, check_number
from sleepapnea._pipelines import is_sampler, parts, wrapped
from sleepapnea.deploy.access import copy_of_model, find_network, kernels, with_model
from sleepapnea.deploy.measurement import Compression, measure
from sleepapnea.models.people import find_people

_MOST_VALUES = 100_000  # Enough of a kernel to place its centroids.


def prune(
    estimator: Any,
    X: Any,
    y: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    *,
    sparsity: float = 0.5,
    structured: bool = False,
    epochs: int = 5,
    X_test: Any = None,
) -> Compression:
    """Remove a network's weakest weights or units, and fine-tune what is left.

    Magnitude pruning sets the smallest weights of the whole network to zero, and holds them there
    while it trains. Zeros compress well in a saved file, but take as long to run. Structured
    pruning takes whole filters, dense units and recurrent units out of each layer, by the sum of
    their absolute weights, and so gives a narrower and faster network.

    Parameters
    ----------
    estimator : KerasClassifier, Pipeline or search
        Fitted. It is not changed, and the steps before the network are not fitted again.
    X, y, groups
        The training data, as in ``fit``. With ``epochs=0``, only `X` is needed.
    sparsity : float, default=0.5
        The share of the weights, or of each layer's units, to remove.
    structured : bool, default=False
        Remove units. Layers that feed a residual sum, attention or the output keep their width.
    epochs : int, default=5
        Maximum number of training epochs of fine-tuning, with the network's own training settings.
    X_test : EpochIndex, array-like or Recording, optional
        Where to compare the predictions. By default `X`; people whom it has not seen tell more.

    Returns
    -------
    Compression
        The pruned ``estimator``, with its size, latency and change in predictions. Fitting that
        estimator again starts from the whole architecture.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> X = np.random.default_rng(0).normal(size=(64, 5))
    >>> network = sa.DenseClassifier(dense_units=(32, 16), epochs=2).fit(X, X[:, 0] > 0)
    >>> pruned = sa.deploy.prune(network, X, X[:, 0] > 0, structured=True, epochs=1).estimator
    >>> network.model_.count_params(), pruned.model_.count_params()
    (754, 250)
    """
    check_number("sparsity", sparsity, 0, 1, closed="neither")
    check_count("epochs", epochs, 0)
    if epochs and y is None:
        raise ValueError("Fine-tuning needs the labels. Pass y, or epochs=0 to do without.")
    model = copy_of_model(estimator)
    if structured:
        from sleepapnea.deploy.narrowing import narrow

        model = narrow(model, sparsity)
    else:
        _zero_smallest(model, sparsity)
    pruned = with_model(estimator, model)
    if epochs:
        _fine_tune(pruned, X, y, groups, epochs)
    return measure(estimator, pruned, X if X_test is None else X_test)


def share_weights(estimator: Any, X: Any, *, n_clusters: int = 16) -> Compression:
    """Replace the weights of each kernel by a few shared values, found by k-means.

    Few distinct values compress well in a saved file. Zeros stay zero, so this can follow `prune`.

    Parameters
    ----------
    estimator : KerasClassifier, Pipeline or search
        Fitted. It is not changed.
    X : EpochIndex, array-like or Recording
        Where to compare the predictions.
    n_clusters : int, default=16
        Values in each kernel, apart from zero.

    Returns
    -------
    Compression
        The changed ``estimator``, with its size, latency and change in predictions.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> X = np.random.default_rng(0).normal(size=(64, 5))
    >>> network = sa.DenseClassifier(epochs=2).fit(X, X[:, 0] > 0)
    >>> shared = sa.deploy.share_weights(network, X, n_clusters=8).estimator
    >>> len(np.unique(shared.model_.get_weights()[0]))
    8
    """
    check_count("n_clusters", n_clusters, 2)
    model = copy_of_model(estimator)
    for kernel in kernels(model):
        kernel.assign(_cluster(kernel.numpy(), n_clusters))
    return measure(estimator, with_model(estimator, model), X)


def _zero_smallest(model: Any, sparsity: float) -> None:
    sizes = np.concatenate([np.abs(kernel.numpy()).ravel() for kernel in kernels(model)])
    limit = np.quantile(sizes, sparsity, overwrite_input=True)
    for kernel in kernels(model):
        values = kernel.numpy()
        kernel.assign(np.where(np.abs(values) > limit, values, 0))


def _fine_tune(estimator: Any, X: Any, y: Any, groups: ArrayLike | None, epochs: int) -> None:
    """Train the network in place, behind the fitted steps. Weights that are zero stay so."""
    people, network = find_people(X, groups), find_network(estimator)
    while estimator is not network:
        *steps, estimator = parts(estimator) or [wrapped(estimator)]
        for step in steps:
            if is_sampler(step):
                (X, y), people = clone(step).fit_resample(X, y), None
            else:
                X = step.transform(X)

    # A checkpoint of the whole network must not be resumed in place of the pruned one.
    tuning = {"epochs": epochs, "warm_start": True, "checkpoint_dir": None}
    settings = {name: getattr(network, name) for name in tuning}
    constraints = [(kernel, kernel.constraint) for kernel in kernels(network.model_)]
    for kernel, constraint in constraints:
        kernel.constraint = _keeping_zeros(kernel.numpy() != 0, constraint)
    network.set_params(**tuning).fit(X, y, groups=people)
    network.set_params(**settings)
    for kernel, constraint in constraints:
        kernel.constraint = constraint


def _keeping_zeros(kept: np.ndarray, constraint: Any) -> Any:
    from sleepapnea.networks.backend import keras

    class KeepZeros(keras.constraints.Constraint):
        def __call__(self, weights: Any) -> Any:
            weights = keras.ops.convert_to_tensor(weights)
            return keras.ops.where(kept, constraint(weights) if constraint else weights, 0)

    return constraint if kept.all() else KeepZeros()


def _cluster(weights: np.ndarray, n_clusters: int) -> np.ndarray:
    values = weights[weights != 0]
    if len(values) > _MOST_VALUES:
        values = np.random.default_rng(0).choice(values, _MOST_VALUES)
    if len(np.unique(values)) <= n_clusters:
        return weights
    # Starting evenly over the range keeps the rare large weights, which matter most.
    start = np.linspace(values.min(), values.max(), n_clusters)[:, None]
    means = KMeans(n_clusters, init=start, n_init=1, random_state=0).fit(values[:, None])
    centres = np.sort(means.cluster_centers_.ravel())
    nearest = centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, weights)]
    return np.where(weights != 0, nearest, 0)
