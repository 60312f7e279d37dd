"""The steps of `KerasClassifier.fit`, from the checks of its arguments to the training."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from sleepapnea._params import check_choice, check_count, check_number
from sleepapnea.models import inputs
from sleepapnea.models.building import build_seeded
from sleepapnea.models.checkpoints import checkpoint_path, saved_seed
from sleepapnea.models.holdout import Provenance, split
from sleepapnea.models.imbalance import rebalance
from sleepapnea.models.training import train
from sleepapnea.models.user_callbacks import checkpoint_folder
from sleepapnea.preprocessing.inputs import check_channels_first

if TYPE_CHECKING:
    from sleepapnea.models.base import KerasClassifier


def fit_in_place(
    estimator: "KerasClassifier",
    X: Any,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    provenance: Provenance,
) -> None:
    """Set the fitted attributes of `estimator`. `history_` is among the last."""
    _check_parameters(estimator)
    warm = estimator.warm_start and estimator.__sklearn_is_fitted__()
    X = inputs.check_input(estimator, X, reset=not warm)
    if estimator._reads_signals() and isinstance(X, np.ndarray):
        check_channels_first(X.shape)
    classes, labels = inputs.encode_labels(estimator, y)
    weights = inputs.check_weights(sample_weight, X, labels, provenance.people)
    if warm and not np.array_equal(classes, estimator.classes_):
        raise ValueError(f"warm_start needs the classes {estimator.classes_}, but y has {classes}.")
    estimator.classes_ = classes

    seed, checkpoint = int(check_random_state(estimator.random_state).randint(2**31 - 1)), None
    with inputs.open_store(X) as store:
        if (folder := checkpoint_folder(estimator)) is not None:
            data = labels, weights, provenance.people
            parameters = estimator.get_params(deep=False) | {"class": type(estimator).__name__}
            checkpoint = checkpoint_path(folder, parameters, store, *data)
            seed = seed if (saved := saved_seed(checkpoint)) is None else saved
        rng = np.random.default_rng(seed)
        model_seed = int(rng.integers(2**31))
        weights = inputs.without_empty_epochs(store, weights)
        rows = split(estimator, labels, weights > 0, provenance, rng, warm=warm)
        if not warm:
            estimator.fill_values_ = inputs.typical_values(store, rows)
            estimator.model_ = build_seeded(
                estimator.build_model,
                estimator.input_shape_,
                len(classes),
                model_seed,
                dtype_policy=estimator.dtype_policy,
                may_share=estimator._may_share_weights(),
            )
        training, validation = (
            inputs.Examples(store, part, labels[part], weights[part], estimator.fill_values_)
            for part in (rows, estimator.validation_rows_)
        )
        train(estimator, *rebalance(estimator, training, validation, model_seed), seed, checkpoint)


def _check_parameters(estimator: "KerasClassifier") -> None:
    for name in ("epochs", "batch_size", "patience"):
        check_count(name, getattr(estimator, name))
    if not callable(estimator.loss):
        check_choice("loss", estimator.loss, ["crossentropy", "focal"])
    if estimator.early_stopping:
        check_number("validation_fraction", estimator.validation_fraction, 0, 1, closed="neither")
    check_choice("schedule", estimator.schedule, [None, "cosine"])
    check_number("weight_decay", estimator.weight_decay, 0)
    check_number("focal_gamma", estimator.focal_gamma, 0)
    check_number("threshold", estimator.threshold, 0, 1)
    check_choice("monitor", estimator.monitor, ["loss", "auc"])
    policies = [None, "float32", "mixed_float16", "mixed_bfloat16"]
    check_choice("dtype_policy", estimator.dtype_policy, policies)
