"""No fit learns from another fit's weights, or stops early on people whom it trains on."""

import numpy as np
import pytest
import sklearn
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline as with_samplers
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import sleepapnea as sa
from sleepapnea.networks.backend import keras

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(120, 4)), RNG.random(120) < 0.4
PEOPLE = np.array(list("abcdefghij"))[np.arange(120) % 10]  # Interleaved, unlike any block.
SCALE = 2.0


def quick(**parameters):
    defaults = {"dense_units": (), "epochs": 1, "batch_size": 500, "random_state": 0}
    return sa.DenseClassifier(**defaults | parameters)


def held_out(network, people):
    """The people held out, none of whom may have an epoch in training."""
    held = np.isin(np.arange(len(people)), network.validation_rows_)
    assert held.any()
    assert not set(people[held]) & set(people[~held])
    return set(people[held])


class Unregistered(keras.layers.Dense):
    pass


def doubled(x):
    return SCALE * x


def pretrained():
    layers = [keras.layers.Lambda(doubled), Unregistered(3, doubled), keras.layers.Dense(3)]
    layers[-1].trainable = False
    return keras.Sequential([keras.Input((4,)), *layers])


def on_top(base):
    inputs = keras.Input((4,))
    return keras.Model(inputs, keras.layers.Dense(2, "softmax")(base(inputs)))


def returning(model):
    return lambda shape, n_classes: model


@pytest.mark.parametrize(
    "offer",
    [on_top, lambda base: returning(on_top(base)), lambda base: lambda shape, n: on_top(base)],
    ids=["model", "function_of_model", "function_of_base"],
)
def test_each_fit_trains_its_own_copy_of_given_weights(offer):
    base = pretrained()
    start = base.get_weights()
    network = sa.KerasClassifier(offer(base), epochs=1, batch_size=500, random_state=0)
    first, second = (clone(network).fit(X, Y) for _ in range(2))
    assert first.history_ == second.history_
    np.testing.assert_equal(base.get_weights(), start)
    # One step of Adam moves each weight by the learning rate, unless it is frozen.
    moved = [np.abs(a - b).max() for a, b in zip(first.model_.get_weights(), start, strict=False)]
    np.testing.assert_allclose(moved, [0.001, 0.001, 0, 0], atol=1e-5)


def test_shared_weights_that_cannot_be_copied_are_refused():
    base = keras.layers.Dense(2, "softmax")

    class Closed(keras.Model):
        def __init__(self, **kwargs):
            super().__init__(**kwargs)
            self.base = base

        def call(self, x):
            return self.base(x)

    with pytest.raises(ValueError, match="would be shared between fits"):
        sa.KerasClassifier(lambda shape, n: Closed()).fit(X, Y)


@pytest.mark.parametrize("setting", ["plain", "nested", "memory", "pandas"])
def test_people_reach_a_network_through_a_scaler_under_plain_cross_validation(setting, tmp_path):
    nights = sa.datasets.simulate_cohort(6, 600, channels=["Airflow"], sfreq=5, ahi=40)
    X, y, groups = sa.make_epochs(nights)
    order = np.random.default_rng(0).permutation(len(y))
    X, y, groups = X[order], y[order], groups[order]
    last = [MinMaxScaler(), quick()]
    pipe = make_pipeline(
        sa.Epocher(),
        sa.StatisticalFeatures(),
        *([make_pipeline(*last)] if setting == "nested" else last),
        memory=str(tmp_path) if setting == "memory" else None,
    )
    folds = list(GroupKFold(2).split(X, y, groups))[:1] * (2 if setting == "memory" else 1)
    with sklearn.config_context(transform_output="pandas" if setting == "pandas" else "default"):
        fits = cross_validate(pipe, X, y, cv=folds, return_estimator=True, error_score="raise")
    last = fits["estimator"][-1][-1]
    assert len(held_out(last[-1] if setting == "nested" else last, groups[folds[0][0]])) == 1


def test_people_can_be_passed_to_a_pipeline_with_or_without_routing():
    pipe = make_pipeline(MinMaxScaler(), quick())
    plain = held_out(pipe.fit(X, Y, denseclassifier__groups=PEOPLE)[-1], PEOPLE)
    with sklearn.config_context(enable_metadata_routing=True):
        assert held_out(clone(pipe).fit(X, Y, groups=PEOPLE)[-1], PEOPLE) == plain


def test_after_a_sampler_nothing_is_held_out():
    pipe = with_samplers(SMOTE(), MinMaxScaler(), quick())
    with pytest.warns(UserWarning, match=r"SMOTE has resampled.*sampler=SMOTE\(\)"):
        pipe.fit(X, Y)
    assert len(pipe[-1].validation_rows_) == 0
    with pytest.raises(ValueError, match="cannot be held out. SMOTE has resampled"):
        pipe.set_params(denseclassifier__validation_subjects=["a"]).fit(X, Y)


def test_warm_start_keeps_its_held_out_people():
    network = quick(warm_start=True, random_state=None).fit(X, Y, groups=PEOPLE)
    first = held_out(network, PEOPLE)
    assert held_out(network.fit(X[::-1], Y[::-1], groups=PEOPLE[::-1]), PEOPLE[::-1]) == first

    # Without them, only new people will do.
    people = np.where(np.isin(PEOPLE, list(first)), "new", PEOPLE)
    assert held_out(network.fit(X, Y, groups=people), people) == {"new"}
    assert held_out(network.fit(X, Y, groups=PEOPLE), PEOPLE) == first
    seen = ~np.isin(PEOPLE, list(first))
    with pytest.warns(UserWarning, match="sure not to have trained on"):
        network.fit(X[seen], Y[seen], groups=PEOPLE[seen])
    with pytest.raises(ValueError, match="already trained on"):
        network.set_params(validation_subjects=PEOPLE[seen][:1]).fit(X, Y, groups=PEOPLE)


def test_warm_start_keeps_its_held_out_blocks():
    network = quick(warm_start=True, random_state=None)
    first = network.fit(X, Y).validation_rows_
    np.testing.assert_array_equal(network.fit(X, Y).validation_rows_, first)


@pytest.mark.parametrize(
    ("names", "groups", "message"),
    [
        (["a"], None, "Pass groups"),
        (["z"], PEOPLE, r"None of validation_subjects=\['z'\]"),
        ([True], Y, "without one of the classes"),
    ],
)
def test_validation_subjects_that_cannot_be_used(names, groups, message):
    with pytest.raises(ValueError, match=message):
        quick(validation_subjects=names).fit(X, Y, groups=groups)
