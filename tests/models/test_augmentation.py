import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.models import augmentation
from sleepapnea.networks.backend import keras

X = (np.random.default_rng(0).normal(size=(2000, 2, 101)) * [[1], [5]] + [[0], [95]]).astype("f4")


def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(("name", "correlation"), [("gain", 0), ("shared_gain", 1)])
def test_gain_scales_about_the_mean(name, correlation):
    changed = getattr(augmentation, name)(X, 0.3, rng())
    np.testing.assert_allclose(changed.mean(-1), X.mean(-1), atol=1e-3)
    logs = np.log(changed.std(-1) / X.std(-1))
    np.testing.assert_allclose([logs.mean(0), logs.std(0)], [[0, 0], [0.3, 0.3]], atol=0.02)
    assert np.corrcoef(logs.T)[0, 1] == pytest.approx(correlation, abs=0.06)


def test_noise_follows_each_channel_or_feature():
    added = augmentation.noise(X, 0.1, rng()) - X
    np.testing.assert_allclose(added.std(axis=(0, 2)), [0.1, 0.5], rtol=0.02)
    added = augmentation.noise(X[..., 0], 0.1, rng()) - X[..., 0]
    np.testing.assert_allclose(added.std(axis=0), [0.1, 0.5], rtol=0.06)


def test_stretch_changes_the_slope_of_a_ramp_about_its_centre():
    ramps = np.broadcast_to(np.arange(-50.0, 51), (2000, 2, 101))
    changed = augmentation.stretch(ramps, 0.2, rng())
    slopes = changed[:, :1, 51:52]
    np.testing.assert_allclose(changed[..., 10:91], slopes * ramps[..., 10:91], atol=1e-4)
    np.testing.assert_allclose([slopes.min(), slopes.max()], [0.8, 1.2], atol=0.002)
    np.testing.assert_allclose(changed[:, 0, -1], 50 - np.abs(50 - 50 * slopes.ravel()), atol=1e-4)


def test_mask_hides_one_span_in_all_channels():
    changed = augmentation.mask(X, 0.2, rng())
    hidden = (changed != X).any(axis=1)
    assert set(hidden.sum(axis=1)) == set(range(21))
    assert (np.diff(hidden, prepend=False, append=False).sum(axis=1) <= 2).all()
    assert hidden[:, [0, -1]].any(axis=0).all()
    assert (changed == np.where(hidden[:, None], X.mean(-1, keepdims=True), X)).all()
    table = X[..., 0]
    assert (augmentation.mask(table, 0.2, rng()) != table).mean() == pytest.approx(0.2, abs=0.02)


def test_mixup_blends_the_weighted_losses_as_it_blends_the_samples():
    targets = np.eye(2, dtype="f4")[np.arange(2000) % 2]
    x, mixed, weights = augmentation.mixup((targets, targets, targets @ [1, 4]), 1.0, rng())
    np.testing.assert_allclose(mixed * weights[:, None], x * [1, 4], atol=1e-5)
    assert ((x > 0.1) & (x < 0.9)).mean() == pytest.approx(0.5 * 0.8, abs=0.03)


def test_only_training_batches_are_augmented_and_each_differently():
    seen = {True: [], False: []}

    class Spy(keras.layers.Identity):
        def call(self, x, training=False):
            seen[bool(training)].append(np.asarray(x))
            return x

    def build(shape, n_classes):
        layers = Spy(), keras.layers.Flatten(), keras.layers.Dense(n_classes, "softmax")
        return keras.Sequential([keras.Input(shape), *layers])

    x = X[:40].copy()
    network = sa.KerasClassifier(build, epochs=2, batch_size=40, random_state=0)
    network.set_params(augmentation=list(augmentation.DEFAULTS)).fit(x, np.arange(40) % 2)
    first, second = seen[True]
    assert np.isin(first, x).mean() < 0.1 > np.isin(first, second).mean()
    rows = network.validation_rows_
    np.testing.assert_array_equal(seen[False][-1][: len(rows)], X[rows])
    np.testing.assert_array_equal(x, X[:40])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (["flip"], "must be one of .*'mixup'"),
        (True, "must be one of"),
        ({"mask": 1}, r"augmentation\['mask'\] must be .* below 1"),
        ("stretch", "X is a table of features"),
    ],
)
def test_bad_settings_are_named(setting, message):
    with pytest.raises(ValueError, match=message):
        augmentation.check_augmentation(setting, (5,))
