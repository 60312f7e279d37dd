import gc
import os
import pickle
import random
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from imblearn.combine import SMOTETomek
from imblearn.over_sampling import SMOTE, RandomOverSampler
from imblearn.under_sampling import RandomUnderSampler
from scipy.special import softmax
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV

import sleepapnea as sa
from sleepapnea.models import imbalance
from sleepapnea.networks.backend import keras

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 4))
Y = (X[:, 0] > 0).astype(int)
RARE = (X[:, 0] + RNG.normal(size=200) > 1.5).astype(int)
PEOPLE = np.array(list("abcdefghij"))[np.arange(200) % 10]  # Interleaved, unlike any block.


def logistic(input_shape, n_classes):
    output = keras.layers.Dense(n_classes, activation="softmax")
    return keras.Sequential([keras.Input(input_shape), keras.layers.Flatten(), output])


def quick(build=logistic, **parameters):
    defaults = {"epochs": 4, "batch_size": 200, "learning_rate": 0.3, "random_state": 0}
    return sa.KerasClassifier(build, **defaults | parameters)


@pytest.mark.parametrize("names", [[False, True], [-7, 3], ["a", "b", "c"]])
def test_labels_of_any_type(names):
    y = np.array(names)[np.digitize(X[:, 0], [0] if len(names) == 2 else [-0.5, 0.5])]
    network = quick(epochs=8, early_stopping=False).fit(X, y)
    assert network.classes_.tolist() == names
    assert network.predict(X).dtype == y.dtype
    assert network.score(X, y) > 0.8
    np.testing.assert_allclose(network.predict_proba(X).sum(axis=1), 1)


def test_a_subclass_with_its_own_parameters_and_a_subclassed_model():
    class Model(keras.Model):
        def __init__(self, units, n_classes):
            super().__init__()
            self.last = keras.layers.Dense(n_classes)
            self.hidden = keras.layers.Dense(units)

        def call(self, x):
            return keras.ops.softmax(self.last(self.hidden(x)))

    class Mine(sa.KerasClassifier):
        def __init__(self, units=2, epochs=10):
            super().__init__(epochs=epochs, learning_rate=0.1, random_state=0)
            self.units = units

        def build_model(self, input_shape, n_classes):
            return Model(self.units, n_classes)

    network = clone(Mine().set_params(units=5)).fit(X, Y)
    assert network.model_.hidden.units == 5
    assert network.score(X, Y) > 0.9


@pytest.mark.parametrize("loss", ["crossentropy", "focal"])
@pytest.mark.parametrize(("units", "activation"), [(2, "softmax"), (1, "sigmoid"), (2, "sigmoid")])
def test_losses_and_weights_equal_their_formulas(loss, units, activation):
    kernel = np.random.default_rng(1).normal(size=(4, units))

    def build(input_shape, n_classes):
        model = keras.Sequential([keras.Input(input_shape), keras.layers.Dense(units, activation)])
        model.set_weights([kernel, np.zeros(units)])
        return model

    weights = np.linspace(0.5, 2, 200)
    network = quick(
        build, loss=loss, focal_gamma=1.5, epochs=1, early_stopping=False, class_weight={1: 3}
    )
    network.fit(X, Y, sample_weight=weights)
    targets = np.eye(2)[Y][:, -units:] == 1
    if activation == "softmax":
        right = softmax(X @ kernel, axis=1)[targets][:, None]
    else:
        right = 1 / (1 + np.exp(np.where(targets, -1, 1) * (X @ kernel)))
    each = (-np.log(right) * (1 - right) ** (1.5 if loss == "focal" else 0)).mean(axis=1)
    assert network.history_["loss"] == [
        pytest.approx(np.mean(each * weights * (1 + 2 * Y)), rel=1e-4)
    ]
    np.testing.assert_allclose(network.predict_proba(X).sum(axis=1), 1)


def test_a_keras_loss_gives_the_same_fit_as_its_name():
    ours = quick(loss=keras.losses.CategoricalCrossentropy()).fit(X, Y)
    np.testing.assert_allclose(ours.predict_proba(X), quick().fit(X, Y).predict_proba(X), atol=1e-6)


@pytest.mark.parametrize(("optimizer", "epochs"), [("rmsprop", 3), ("adam", 15)])  # Eager; a graph.
def test_training_equals_that_of_bare_keras(epochs, optimizer):
    rate = keras.optimizers.schedules.ExponentialDecay(0.1, 1, 0.9)
    bare = logistic((4,), 2)
    twin = keras.models.clone_model(bare)
    twin.set_weights(bare.get_weights())
    bare.compile(type(keras.optimizers.get(optimizer))(rate), "sparse_categorical_crossentropy")
    losses = [bare.train_on_batch(X, Y) for _ in range(epochs)]
    network = quick(
        lambda shape, n: twin,
        epochs=epochs,
        learning_rate=rate,
        optimizer=optimizer,
        early_stopping=False,
    )
    assert network.fit(X, Y).history_["loss"][0] == pytest.approx(losses[0], rel=1e-5)
    np.testing.assert_allclose(network.predict_proba(X), bare(X), atol=1e-4)


def test_penalties_and_constraints_of_the_model_apply():
    layer = keras.layers.Dense(
        2, "softmax", kernel_constraint="non_neg", kernel_regularizer=keras.regularizers.L1(1)
    )
    model = keras.Sequential([keras.Input((4,)), layer])
    model.set_weights([np.full((4, 2), 0.1), np.zeros(2)])
    network = quick(model, epochs=1, early_stopping=False).fit(X, Y)
    assert network.history_["loss"] == [pytest.approx(np.log(2) + 0.8)]
    assert (network.model_.get_weights()[0] == 0).all()


def test_threshold_moves_decisions_without_a_new_fit():
    network = quick().fit(X, RARE)
    proba = network.predict_proba(X)[:, 1]
    assert (network.set_params(threshold=0.1).predict(X) == (proba > 0.1)).all()
    assert (proba > 0.1).sum() > (proba > 0.5).sum()


def test_remedies_for_imbalance_raise_sensitivity():
    plain, *balanced = (
        quick(epochs=20, early_stopping=False, **remedy).fit(X, RARE).predict(X)[RARE == 1].mean()
        for remedy in ({}, {"class_weight": "balanced"}, {"sampler": SMOTE()})
    )
    assert min(balanced) > plain + 0.15


def test_rows_of_no_weight_change_nothing():
    wrong = np.r_[Y[:100], 1 - Y[100:]]
    weighted = quick().fit(X, wrong, sample_weight=np.arange(200) < 100)
    assert (weighted.predict_proba(X) == quick().fit(X[:100], Y[:100]).predict_proba(X)).all()


@pytest.mark.parametrize("monitor", ["loss", "auc"])
def test_early_stopping_keeps_the_best_weights(monitor):
    network = quick(epochs=200, patience=3, monitor=monitor, validation_fraction=0.3)
    history = network.fit(X, RARE, groups=PEOPLE).history_
    best, rows = network.best_epoch_, network.validation_rows_
    assert {len(values) for values in history.values()} == {best + 4}
    assert history["val_" + monitor][best] == (min if monitor == "loss" else max)(
        history["val_" + monitor]
    )
    proba = network.predict_proba(X[rows])[:, 1]
    assert log_loss(RARE[rows], proba) == pytest.approx(history["val_loss"][best], rel=1e-4)
    assert roc_auc_score(RARE[rows], proba) == pytest.approx(history["val_auc"][best])


def test_held_out_rows_are_never_learnt_from():
    network = quick(epochs=1).fit(X, Y, groups=PEOPLE)
    changed = X.copy()
    changed[network.validation_rows_] += 100
    other = clone(network).fit(changed, Y, groups=PEOPLE)
    assert (other.predict_proba(X) == network.predict_proba(X)).all()
    assert (other.fill_values_ == network.fill_values_).all()


class Spy(SMOTETomek):
    seen = []

    def fit_resample(self, X, y):
        self.seen.append((X.copy(), y))
        return super().fit_resample(X, y)


def test_a_sampler_sees_the_flat_training_rows_only_and_repeats():
    cube, y = X.reshape(200, 2, 2), np.array(["no", "yes"])[RARE]
    network = quick(sampler=Spy(), epochs=1).fit(cube, y, groups=PEOPLE)
    table, labels = Spy.seen.pop()
    np.testing.assert_array_equal(table, np.delete(X, network.validation_rows_, 0).astype("f4"))
    np.testing.assert_array_equal(labels, np.delete(y, network.validation_rows_))
    assert network.sampler.random_state is None
    again = clone(network).fit(cube, y, groups=PEOPLE)
    assert (again.predict_proba(cube) == network.predict_proba(cube)).all()


@pytest.mark.parametrize("sampler", [RandomOverSampler(), RandomUnderSampler()])
def test_weights_follow_the_rows_that_a_sampler_picks(sampler):
    network = quick(sampler=sampler, epochs=1, early_stopping=False)
    weighted = network.fit(X, RARE, sample_weight=1 + 4 * RARE).predict_proba(X)
    expected = network.set_params(class_weight={1: 5}).fit(X, RARE).predict_proba(X)
    np.testing.assert_array_equal(weighted, expected)


def test_weights_cannot_follow_new_rows():
    with pytest.raises(ValueError, match="SMOTE makes new examples"):
        quick(sampler=SMOTE()).fit(X, RARE, sample_weight=1 + RARE)


def test_a_sampler_says_so_before_memory_runs_out(monkeypatch):
    assert 0 < imbalance.memory_limit() <= psutil.virtual_memory().total
    monkeypatch.setattr(imbalance, "memory_limit", lambda: 10_000)
    with pytest.raises(MemoryError, match=r"SMOTE needs all .* class_weight='balanced'"):
        quick(sampler=SMOTE()).fit(X, RARE)


def test_a_seed_repeats_a_fit_and_leaves_global_generators_alone():
    def fit(seed):
        network = sa.HeurDLClassifier(filters=(4,), epochs=1, batch_size=100, random_state=seed)
        return network.fit(X, Y).predict_proba(X)

    python_state, numpy_state = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    first = fit(0)
    assert random.getstate() == python_state
    assert pickle.dumps(np.random.get_state()) == numpy_state  # noqa: NPY002
    with ThreadPoolExecutor(2) as pool:
        same, other = pool.map(fit, [0, 1])
    assert (same == first).all()
    assert not np.allclose(other, first)


def test_a_seed_holds_while_others_draw_from_the_global_generator():
    class Disturbed(sa.DenseClassifier):
        def build_model(self, input_shape, n_classes):
            random.random()
            return super().build_model(input_shape, n_classes)

    fits = [
        cls(epochs=1, batch_size=200, random_state=0).fit(X, Y)
        for cls in (sa.DenseClassifier, Disturbed)
    ]
    np.testing.assert_array_equal(*(fit.predict_proba(X) for fit in fits))


def test_warm_start_carries_on():
    network = quick(epochs=3, early_stopping=False, warm_start=True)
    first = network.fit(X, Y).history_["loss"]
    assert network.fit(X, Y).history_["loss"][0] < first[-1]
    with pytest.raises(ValueError, match="warm_start needs the classes"):
        network.fit(X, Y + 1)


def test_grid_search_and_calibration():
    search = GridSearchCV(quick(), {"learning_rate": [1e-6, 0.3]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"learning_rate": 0.3}
    assert (
        CalibratedClassifierCV(quick(), cv=2)
        .fit(X.reshape(200, 2, 2), Y)
        .score(X.reshape(200, 2, 2), Y)
        > 0.9
    )


@pytest.mark.slow
def test_a_new_process_gives_the_same_answers_silently_and_keeps_its_environment(tmp_path):
    signals = np.tile(X, 20)[:, None]
    network = sa.ContextCNNClassifier(
        filters=(2,), kernel_sizes=20, pool_sizes=8, epochs=1, batch_size=100, random_state=0
    )
    path = tmp_path / "network.pickle"
    proba = network.fit(signals, Y).predict_proba(signals)
    path.write_bytes(pickle.dumps((network, signals, Y, proba)))
    code = (
        "import os, pickle, sys, pathlib, numpy as np\n"
        "network, X, y, proba = pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())\n"
        "np.testing.assert_allclose(network.predict_proba(X), proba, atol=1e-6)\n"
        "np.testing.assert_allclose(network.fit(X, y).predict_proba(X), proba, atol=1e-6)\n"
        "assert 'TF_CPP_MIN_LOG_LEVEL' not in os.environ"
    )
    quiet = {k: v for k, v in os.environ.items() if k != "TF_CPP_MIN_LOG_LEVEL"}
    done = subprocess.run(
        [sys.executable, "-c", code, path], capture_output=True, text=True, env=quiet
    )
    # TensorFlow logs this as an error on some processors, and its errors are not hidden.
    said = [line for line in done.stderr.splitlines() if "oneDNN supports DT_" not in line]
    assert (done.returncode, done.stdout, said) == (0, "", [])


def test_a_progress_bar_on_request(capsys):
    quick(epochs=2, verbose=True).fit(X, Y)
    assert "val_loss" in capsys.readouterr().err


def test_a_fit_frees_its_data_and_the_model_of_the_one_before():
    network = quick(epochs=11, early_stopping=False)  # Long enough to be trained in a graph.
    data = X.copy()
    references = [weakref.ref(data), weakref.ref(network.fit(data, Y).model_)]
    network.set_params(epochs=1).fit(X, Y)
    del data
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def ending_in(units, activation):
    return lambda shape, n: keras.Sequential(
        [keras.Input(shape), keras.layers.Dense(units, activation)]
    )


@pytest.mark.parametrize(
    ("parameters", "error", "message"),
    [
        ({"build_fn": None}, TypeError, "Pass it as build_fn"),
        ({"build_fn": lambda shape, n: None}, TypeError, "must return a keras.Model"),
        ({"build_fn": ending_in(2, None)}, ValueError, "no activation"),
        ({"build_fn": ending_in(2, "tanh")}, ValueError, "not probabilities|diverged"),
        ({"build_fn": ending_in(1, "softmax")}, ValueError, "always 1"),
        ({"build_fn": ending_in(3, "softmax")}, ValueError, "y has 2 classes"),
        ({"epochs": 0}, ValueError, "epochs"),
        ({"learning_rate": float("nan")}, ValueError, "learning_rate"),
        ({"threshold": 47}, ValueError, "threshold"),
        ({"loss": "hinge"}, ValueError, "'focal'"),
        ({"monitor": "f1"}, ValueError, "'auc'"),
        ({"validation_fraction": 1}, ValueError, "validation_fraction"),
        ({"class_weight": {"apnea": 2}}, ValueError, r"the classes are \[0, 1\]"),
        ({"class_weight": {1: -2}}, ValueError, "not negative"),
        ({"schedule": "linear"}, ValueError, "'cosine'"),
        ({"dtype_policy": "half"}, ValueError, "'mixed_float16'"),
        ({"callbacks": [print]}, TypeError, "list of Keras callbacks"),
        ({"optimizer": keras.optimizers.SGD}, TypeError, "a name or a Keras optimizer"),
        ({"sampler": "smote"}, TypeError, "fit_resample"),
    ],
)
def test_a_bad_parameter_is_named_and_nothing_is_fitted(parameters, error, message):
    network = quick().set_params(**parameters)
    with pytest.raises(error, match=message):
        network.fit(X, Y)
    with pytest.raises(NotFittedError):
        network.predict(X)


def test_a_failed_fit_leaves_the_last_one_whole():
    network = quick().fit(X, Y)
    before = network.predict(X)
    with pytest.raises(ValueError, match="class_weight"):
        network.set_params(class_weight="even").fit(X[:, :2], Y + 5)
    assert (network.predict(X) == before).all()


def test_divergence_is_an_error():
    with pytest.raises(ValueError, match=r"[Ss]cale X"):
        quick(optimizer="sgd", learning_rate=1e30).fit(X * 1e30, RARE)
