"""Class weights and samplers."""

import os
import sys
from contextlib import suppress
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import clone

from sleepapnea._pipelines import is_sampler
from sleepapnea.models.inputs import Examples

if TYPE_CHECKING:
    from sleepapnea.models.base import KerasClassifier

_EPOCHS_AT_ONCE = 256


def rebalance(
    estimator: "KerasClassifier", training: Examples, validation: Examples, seed: int
) -> tuple[Examples, Examples]:
    """Return the training and held-out examples, after the sampler and the class weights."""
    classes, original = estimator.classes_, training.labels
    if estimator.sampler is not None:
        training = resample(estimator.sampler, training, classes, seed)
    factors = weigh_classes(estimator.class_weight, classes, training.labels, training.weights)
    # Held-out epochs are weighted to the mix of classes that training aims at. Otherwise the best
    # held-out loss would come early, before the network has learnt that mix.
    before, after = (np.bincount(y, minlength=len(classes)) for y in (original, training.labels))
    shift = after / after.sum() / (np.maximum(before, 1) / before.sum())
    return (
        replace(training, weights=training.weights * factors[training.labels]),
        replace(validation, weights=validation.weights * (factors * shift)[validation.labels]),
    )


def weigh_classes(
    class_weight: Any, classes: np.ndarray, labels: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return a weight for each class, given the training epochs' class numbers and weights."""
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(labels, weights, minlength=len(classes))
        even = totals.sum() / np.count_nonzero(totals)
        return np.divide(even, totals, out=np.ones(len(classes)), where=totals > 0)
    if not isinstance(class_weight, dict):
        raise ValueError(f"class_weight must be None, 'balanced' or a dict, got {class_weight!r}.")
    names = classes.tolist()
    # A fold may lack a class that has a weight. With a class left unnamed too, it is a misspelling.
    if set(class_weight) - set(names) and set(names) - set(class_weight):
        raise ValueError(f"class_weight names {list(class_weight)}, but the classes are {names}.")
    factors = np.array([class_weight.get(name, 1) for name in names], dtype=float)
    if not (np.isfinite(factors).all() and factors.min() >= 0 and factors.any()):
        raise ValueError(
            f"class_weight must be finite, not negative, and not all zero: {class_weight}."
        )
    return factors


def resample(sampler: Any, examples: Examples, classes: np.ndarray, seed: int) -> Examples:
    """Return the examples after a copy of `sampler`, given flat epochs and the user's labels."""
    if not is_sampler(sampler):
        raise TypeError(
            f"sampler must have fit_resample, as imbalanced-learn's do. Got {sampler!r}."
        )
    shape = examples.store.shape[1:]
    _check_memory(sampler, examples)
    sampler = clone(sampler)
    unseeded = [
        name
        for name, value in sampler.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    sampler.set_params(**dict.fromkeys(unseeded, seed))

    table = np.empty((len(examples), prod(shape)), dtype=np.float32)
    for which in np.array_split(np.arange(len(examples)), -(-len(examples) // _EPOCHS_AT_ONCE)):
        table[which] = examples.take(which)[0].reshape(len(which), -1)
    table, y = sampler.fit_resample(table, classes[examples.labels])

    weights = examples.weights
    if np.ptp(weights) == 0:
        weights = np.full(len(y), weights[0])
    elif len(getattr(sampler, "sample_indices_", ())) == len(y):
        weights = weights[sampler.sample_indices_]
    else:
        raise ValueError(
            f"{type(sampler).__name__} makes new examples, which have no sample_weight. Leave out "
            "sample_weight, or use a sampler that picks epochs, such as RandomOverSampler."
        )
    labels = np.searchsorted(classes, y)
    store = np.asarray(table).reshape(-1, *shape)
    return Examples(store, np.arange(len(y)), labels, weights, examples.fill_values)


def _check_memory(sampler: Any, examples: Examples) -> None:
    counts = np.bincount(examples.labels)
    shrinks = getattr(sampler, "_sampling_type", "") in ("under-sampling", "clean-sampling")
    rows_out = len(examples) if shrinks else len(counts) * int(counts.max())
    # The input, and up to three copies of the output while it is made, stacked and cleaned.
    needed = 4 * prod(examples.store.shape[1:]) * (len(examples) + 3 * rows_out)
    limit = memory_limit()
    if needed > limit:
        raise MemoryError(
            f"{type(sampler).__name__} needs all {len(examples):,} examples in memory: about "
            f"{needed / 1e9:.1f} GB with its copies, and there are {limit / 1e9:.1f} GB. Use "
            "class_weight='balanced' or loss='focal' in place of sampler, or fit on fewer nights."
        )


def memory_limit() -> float:
    """Return the bytes of memory that the machine has, or its container if that has fewer."""
    if sys.platform == "win32":  # It raises a MemoryError by itself, where others kill the process.
        return np.inf
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # No such control group, or no limit.
            limit = min(limit, int(Path("/sys/fs/cgroup", name).read_text()))
    return limit
