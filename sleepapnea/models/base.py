"""The estimator that trains every network."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sleepapnea._decisions import decide
from sleepapnea._files import PathLike
from sleepapnea._parallel import progress
from sleepapnea.models import inputs
from sleepapnea.models.holdout import Provenance
from sleepapnea.preprocessing.inputs import as_epochs

if TYPE_CHECKING:
    import keras


@dataclass(eq=False, repr=False)
class KerasClassifier(ClassifierMixin, BaseEstimator):
    """A Keras model as a scikit-learn classifier, and the base class of the papers' networks.

    Pass a model or a function that builds one, or override `build_model` in a subclass. `X` is a
    table of features, an array of shape (epochs, channels, time), or `Epochs`, which are streamed.
    Training goes through Keras's own ``fit``, on the TensorFlow, JAX or PyTorch backend.

    NaN and infinity count as missing, and are replaced by the training mean of their feature or
    channel. An epoch that is missing throughout is left out of training.

    Parameters
    ----------
    build_fn : keras.Model or callable, optional
        A model, or a function ``build_fn(input_shape, n_classes)`` that returns one. Each fit
        trains its own copy of a model, or of a pretrained base that the function uses.
    epochs : int, default=50
        Maximum number of training epochs.
    batch_size : int, default=32
        Maximum number of examples in a batch.
    learning_rate : float or keras LearningRateSchedule, default=0.001
        The step size of an optimizer that is given by name.
    schedule : {None, 'cosine'}, default=None
        ``'cosine'`` raises the step size to `learning_rate` over the first 5% of the steps, and
        then lowers it to zero by the last training epoch. None keeps it constant.
    weight_decay : float, default=0.0
        Decoupled weight decay of the kernels, as in AdamW, for an optimizer that is given by name.
    optimizer : str or keras.Optimizer, default='adam'
        An object brings its own learning rate. Each fit uses a new one with the same settings.
    loss : {'crossentropy', 'focal'}, keras.Loss or callable, default='crossentropy'
        A callable or Keras loss gets one-hot targets, and outputs of the same shape.
    focal_gamma : float, default=2.0
        How strongly focal loss discounts the examples that are already classified well.
    class_weight : dict or 'balanced', default=None
        Weight of each label. ``'balanced'`` evens out the training set, after any `sampler`.
    sampler : imbalanced-learn sampler, default=None
        Resamples the training set, never the validation set. It needs the whole set in memory.
    augmentation : dict or list of str, default=None
        Random changes to each training batch: ``'gain'``, ``'shared_gain'``, ``'noise'``,
        ``'stretch'``, ``'mask'`` and ``'mixup'``. A dict gives each its strength. See
        :doc:`/guide/networks`.
    threshold : float, default=0.5
        With two classes, `predict` gives ``classes_[1]`` above this probability. With more, it
        gives the likeliest class.
    early_stopping : bool, default=True
        Hold out whole people, stop when their score stops improving, and keep the best weights.
        If people are unknown, or there is only one, contiguous blocks of epochs are held out.
    validation_fraction : float, default=0.15
        Share of the epochs to hold out, as nearly as whole people allow.
    validation_subjects : sequence, default=None
        The people to hold out, in place of a random choice. With ``early_stopping=False`` they are
        still held out and scored, for `callbacks` to watch.
    patience : int, default=10
        Number of training epochs without improvement before training stops.
    monitor : {'loss', 'auc'}, default='loss'
        The validation score that early stopping watches.
    callbacks : list of keras.callbacks.Callback, default=None
        Each fit runs a shallow copy of these. Their logs hold the scores of `history_`. An
        ``EarlyStopping`` callback takes the place of `patience`.
    checkpoint_dir : str or path, default=None
        A folder for the state of an unfinished fit. After a kill, a fit with the same data and
        parameters resumes from the last training epoch. Folds and searches can share one folder.
    dtype_policy : {'mixed_float16', 'mixed_bfloat16', 'float32'}, default=None
        The precision of the layers that `build_model` creates. None uses Keras's global policy.
    warm_start : bool, default=False
        Let `fit` carry on from the weights of `model_`, in place, with a new optimizer. The same
        people stay held out.
    verbose : bool or None, default=False
        Show a progress bar. None shows it only on a terminal, once the work has lasted 2 s.
    random_state : int or RandomState, default=None
        Seeds the weights, dropout, batches, augmentation, validation set and an unseeded `sampler`.

    Attributes
    ----------
    model_ : keras.Model
        The trained network, not compiled.
    classes_ : ndarray of shape (n_classes,)
        The labels, in the order of the columns of `predict_proba`.
    history_ : dict of list
        For each training epoch, ``loss`` and, except with mixup, ``accuracy``. With a validation
        set, also ``val_loss``, ``val_accuracy`` and ``val_auc``. What `callbacks` log is added.
    best_epoch_ : int
        Position in `history_` of the training epoch whose weights were kept.
    validation_rows_ : ndarray of int
        Positions in `X` of the validation set.
    training_subjects_ : list or None
        The people that the weights have been trained on, if known.
    callbacks_ : list of keras.callbacks.Callback
        The copies of `callbacks` that ran. They are not pickled or saved.
    fill_values_ : ndarray of shape (n_features,)
        What stands in for a missing value of each feature or channel.
    input_shape_ : tuple of int
        Shape of one epoch.
    n_features_in_ : int
        Number of features or channels.
    sfreq_ : float or None
        Sampling rate in Hz, if `X` was `Epochs`.
    channels_ : list of str or None
        Channel names, if `X` was `Epochs`.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> def logistic(input_shape, n_classes):
    ...     import keras
    ...     output = keras.layers.Dense(n_classes, activation="softmax")
    ...     return keras.Sequential([keras.Input(input_shape), output])
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> y = np.where(X[:, 0] > 0, "event", "none")
    >>> network = sa.KerasClassifier(logistic, epochs=10, learning_rate=0.1, random_state=0)
    >>> network.fit(X, y, groups=np.arange(200) // 20).score(X, y) > 0.9
    True
    """

    build_fn: "keras.Model | Callable[[tuple[int, ...], int], keras.Model] | None" = None
    _: KW_ONLY
    epochs: int = 50
    batch_size: int = 32
    learning_rate: Any = 0.001
    schedule: str | None = None
    weight_decay: float = 0.0
    optimizer: "str | keras.Optimizer" = "adam"
    loss: str | Callable[..., Any] = "crossentropy"
    focal_gamma: float = 2.0
    class_weight: dict[Any, float] | str | None = None
    sampler: Any = None
    augmentation: Mapping[str, float] | Sequence[str] | None = None
    threshold: float = 0.5
    early_stopping: bool = True
    validation_fraction: float = 0.15
    validation_subjects: Sequence[Any] | None = None
    patience: int = 10
    monitor: str = "loss"
    callbacks: "Sequence[keras.callbacks.Callback] | None" = None
    checkpoint_dir: PathLike | None = None
    dtype_policy: str | None = None
    warm_start: bool = False
    verbose: bool | None = False
    random_state: int | np.random.RandomState | None = None

    __metadata_request__fit = {"groups": True}

    # What `warm_start` knows of an earlier fit that did not record its people.
    training_subjects_ = None
    _held_out = tuple[Any, ...]()
    _labels_digest = None

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the network before training.

        Parameters
        ----------
        input_shape : tuple of int
            Shape of one epoch: (channels, time) or (n_features,).
        n_classes : int
            Number of classes.

        Returns
        -------
        keras.Model
            It ends in a softmax, a sigmoid for each class, or a single sigmoid for two classes.
            It need not be compiled: the estimator's parameters set the optimizer and the loss.
        """
        from sleepapnea.models.building import copy_model
        from sleepapnea.networks.backend import keras

        if isinstance(self.build_fn, keras.Model):
            return copy_model(self.build_fn, input_shape)
        if not callable(self.build_fn):
            raise TypeError(
                "KerasClassifier needs a Keras model, or a function (input_shape, n_classes) that "
                "returns one. Pass it as build_fn, or override build_model in a subclass. Got "
                f"{self.build_fn!r}."
            )
        return self.build_fn(input_shape, n_classes)

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Train the network.

        Ctrl-C raises ``KeyboardInterrupt`` as usual, and leaves the estimator fitted with the best
        weights so far.

        Parameters
        ----------
        X : Epochs or array-like of shape (n_epochs, n_features) or (n_epochs, n_channels, n_times)
            The signals or features.
        y : array-like of shape (n_epochs,)
            Labels of any type.
        sample_weight : array-like of shape (n_epochs,), optional
            Weight of each epoch, multiplied by that of its class.
        groups : array-like of shape (n_epochs,), optional
            The person of each epoch, for early stopping. By default, the subjects of `X`, or of the
            input of the pipeline that this estimator ends.

        Returns
        -------
        self
            The fitted estimator.
        """
        from sleepapnea.models.fitting import fit_in_place

        X = as_epochs(X)
        trial = copy(self)  # So that a failed fit leaves no mix of old and new.
        trial.__dict__.pop("history_", None)
        try:
            fit_in_place(trial, X, y, sample_weight, Provenance.of(self, X, groups))
        finally:
            if "history_" in vars(trial):
                self.__dict__ = trial.__dict__
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each class.

        Parameters
        ----------
        X : Epochs or array-like
            Epochs like those in `fit`.

        Returns
        -------
        ndarray of shape (n_epochs, n_classes)
            Finite, and summing to one in each row.
        """
        check_is_fitted(self)
        from sleepapnea.models.prediction import Predictor, as_probabilities

        X = inputs.check_input(self, X, reset=False)
        predict = Predictor(self.model_, self.input_shape_)
        proba = np.empty((len(X), len(self.classes_)))
        with progress(total=len(X), show=self.verbose, desc="Predicting", unit="epoch") as bar:
            for rows, samples in inputs.read_blocks(X, predict.size):
                x, _ = inputs.fill_missing(samples, self.fill_values_)
                proba[rows] = as_probabilities(predict(x))
                bar.update(len(rows))
        return proba

    def predict(self, X: Any) -> np.ndarray:
        """Return the label of each epoch. `threshold` can be changed without fitting again.

        Parameters
        ----------
        X : Epochs or array-like
            Epochs like those in `fit`.

        Returns
        -------
        ndarray of shape (n_epochs,)
            Labels from `classes_`.
        """
        return decide(self.predict_proba(X), self.classes_, self.threshold)

    def _learning_rate(self) -> Any:
        """Return the step size or schedule for `model_`."""
        return self.learning_rate

    def _reads_signals(self) -> bool:
        """Tell whether the last axis of a 3-D `X` is taken for time. A user's model may differ."""
        return bool(self.augmentation)

    def _may_share_weights(self) -> bool:
        """Tell whether `build_model` could return weights that exist outside this fit."""
        return True

    def _model_input(self, X: Any) -> np.ndarray:
        """Return all of `X` as `model_` takes it: checked, float32, missing values filled."""
        check_is_fitted(self)
        X = inputs.check_input(self, X, reset=False)
        return inputs.fill_missing(np.asarray(X, dtype=np.float32), self.fill_values_)[0]

    def __sklearn_is_fitted__(self) -> bool:
        return "model_" in vars(self)

    def __sklearn_clone__(self) -> Self:
        """Share the Keras objects that `fit` only copies: not all of them can be deep-copied."""
        names = {"build_fn", "optimizer", "loss"} & self.get_params(deep=False).keys()
        shared = {name: getattr(self, name) for name in names}
        bare = copy(self)
        bare.__dict__.update(dict.fromkeys(shared))
        twin = super(KerasClassifier, bare).__sklearn_clone__()
        vars(twin).update(shared)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name != "callbacks_"}

    def __reduce_ex__(self, protocol: Any) -> Any:
        make, arguments, *state = super().__reduce_ex__(protocol)
        if self.__sklearn_is_fitted__():
            return _after_quiet_import, (make, arguments), *state
        return make, arguments, *state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags


def _after_quiet_import(make: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Start unpickling. Left to `model_`, TensorFlow would be imported with all its messages."""
    import sleepapnea.networks.backend  # noqa: F401

    return make(*arguments)
