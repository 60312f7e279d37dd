import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score

import sleepapnea as sa
from sleepapnea.detectors import network, training
from sleepapnea.detectors.crops import Crops, TrainingNight

SMALL = {"width": 8, "dilations": (1, 2), "batch_size": 2, "learning_rate": 0.02, "random_state": 0}


@pytest.fixture(scope="module")
def nights():
    return sa.datasets.simulate_cohort(4, duration=3600, channels=["SpO2"], ahi=25)


@pytest.fixture(scope="module")
def rows(nights):
    return sa.make_epochs(nights[:3], duration=60)


@pytest.fixture(scope="module")
def fitted(rows):
    X, y, _ = rows
    return sa.MinuteClassifier("oximetry", epochs=40, **SMALL).fit(X, np.where(y, "yes", "no"))


@pytest.mark.parametrize(("stem", "rate"), [("strided", 2), ("strided", 1), ("pooled", 2)])
def test_numpy_gives_what_keras_gives(stem, rate):
    rng, shares = np.random.default_rng(0), np.array([0.25, 0.75])
    model = network.build_network(rate, stem, 8, (1, 4), 0.1, 2)
    model.set_weights([rng.normal(0, 0.3, w.shape) for w in model.get_weights()])
    x = rng.normal(size=(180 * rate, 5)).astype(np.float32)
    expected = np.asarray(model(x[None]))[0, :, :2] @ shares
    weights = network.blend_heads(network.export_weights(model), shares)
    found = network.dense(weights, "output", network.encode(weights, x, rate, (1, 4)))[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_it_learns_what_holds_for_a_new_person(fitted, nights):
    X, y, _ = sa.make_epochs(nights[3:], duration=60)
    assert roc_auc_score(y, fitted.predict_proba(X)[:, 1]) > 0.8
    assert set(fitted.predict(nights[3])) == {"yes", "no"}


def test_a_row_depends_only_on_its_own_night(fitted, rows, nights):
    X = rows[0]
    order = np.random.default_rng(0).permutation(len(X))[:20]
    np.testing.assert_array_equal(fitted.predict_proba(X[order]), fitted.predict_proba(X)[order])
    np.testing.assert_array_equal(fitted.predict_proba(nights[0]), fitted.predict_proba(X)[:60])


def test_it_survives_pickle_and_save(fitted, nights, tmp_path):
    sa.save(fitted, tmp_path / "model.zip")
    for copy in (pickle.loads(pickle.dumps(fitted)), sa.load(tmp_path / "model.zip")):
        np.testing.assert_array_equal(copy.predict_proba(nights), fitted.predict_proba(nights))


def test_a_fit_repeats_and_resumes_from_its_checkpoints(rows, tmp_path, monkeypatch):
    X, y, _ = rows
    model = sa.MinuteClassifier(epochs=2, checkpoint_dir=tmp_path, **SMALL)
    first = clone(model).fit(X, y).decision_function(X)
    again = clone(model).set_params(checkpoint_dir=None).fit(X, y).decision_function(X)
    np.testing.assert_array_equal(first, again)

    monkeypatch.setattr(training, "build_seeded", None)  # Any training now fails.
    np.testing.assert_array_equal(clone(model).fit(X, y).decision_function(X), first)
    with pytest.raises(TypeError, match="not callable"):
        model.fit(X, 1 - y)


def test_quickened_stretches_keep_one_event_for_each_cycle():
    seconds = np.arange(36000)
    values = np.zeros((len(seconds), 5), np.float32)
    values[:, 1], values[:, 4] = np.sin(2 * np.pi * seconds / 60), 1
    targets = np.full((len(seconds), 2), 5 / 60, np.float32)  # Events in 5 s.
    night = TrainingNight(values, targets, np.ones_like(targets), np.array([18000]), 0)
    crops = Crops([night], "oximetry", np.ones(1), 0, quickened=1, count_offsets=(-2.5, 2.5))
    x, y, _ = crops.draw(6, np.random.default_rng(0))
    cycles = np.sum(np.diff(np.sign(x[..., 1])) > 0, axis=1)
    assert cycles.min() >= 29
    np.testing.assert_allclose(y.sum(axis=(1, 2)), cycles, atol=1)


def test_fine_tuning_starts_from_the_shipped_weights_even_in_a_clone(rows):
    X, y, _ = rows
    start = sa.load_pretrained("heartbeat").to_estimator(n_networks=1, epochs=1, random_state=0)
    before = start.init[0]["mix0.kernel"].copy()
    after = clone(start).fit(X, y).networks_[0]["mix0.kernel"]
    assert 0 < np.abs(after - before).max() < 0.002
    np.testing.assert_array_equal(start.init[0]["mix0.kernel"], before)


def test_targets_stay_on_their_signal_and_unlabelled_time_has_none():
    seconds = np.arange(3600)
    spo2 = np.where(seconds // 60 % 2, 92.0, 96.0)
    night = sa.Recording("night", {"SpO2": sa.Signal(spo2, 1)})
    minutes = np.arange(10, 50)
    prepared = sa.MinuteClassifier("oximetry")._night(
        night, 0, 1, 60.0 * minutes, minutes % 2, np.ones(40)
    )
    assert not prepared.weights[np.r_[:600, 3000:3600]].any()
    x, y, weights = Crops([prepared], "oximetry", np.ones(1), 0).draw(8, np.random.default_rng(0))
    labelled = weights[..., 0] > 0
    assert labelled.any()
    np.testing.assert_array_equal(x[:, 5::10, 0][labelled] < 0, y[..., 0][labelled] == 1)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"signal": "eeg"}, "signal must be one of"),
        ({"epochs": 0}, "epochs"),
        ({"stems": "pooled"}, "stems must be"),
        ({"database_shares": {"other": 1}}, "positive share"),
    ],
)
def test_bad_parameters(rows, params, message):
    with pytest.raises(ValueError, match=message):
        sa.MinuteClassifier(**params).fit(*rows[:2])


def test_bad_input(rows, nights):
    X, y, _ = rows
    model = sa.MinuteClassifier()
    with pytest.raises(NotFittedError):
        model.predict(X)
    with pytest.raises(ValueError, match="duration=60"):
        model.fit(*sa.make_epochs(nights, duration=30)[:2])
    with pytest.raises(TypeError, match="no Epocher"):
        model.fit(np.zeros((len(y), 1, 60)), y)
    with pytest.raises(ValueError, match="two classes"):
        model.fit(X, np.arange(len(y)) % 3)
    with pytest.raises(ValueError, match="plausible"):
        model.fit(X.map(lambda night: night.replace(beats=[])), y)
    with pytest.raises(ValueError, match="init has width"):
        sa.load_pretrained("heartbeat").to_estimator(width=8).fit(X, y)
