"""What a Keras user brings: callbacks, objects, a train_step, mixed precision, Ctrl-C."""

import gc
import os
import pickle
import signal
import time

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss

import sleepapnea as sa
from sleepapnea.networks.backend import keras

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 4))
Y = (X[:, 0] + RNG.normal(size=120) > 0).astype(int)
PEOPLE = np.arange(120) % 6


def logistic(input_shape, n_classes):
    output = keras.layers.Dense(n_classes, activation="softmax")
    return keras.Sequential([keras.Input(input_shape), output])


def with_dropout(input_shape, n_classes):
    return keras.Sequential(
        [keras.Input(input_shape), keras.layers.Dropout(0.2), logistic(input_shape, n_classes)]
    )


def quick(build=logistic, **parameters):
    defaults = {"epochs": 3, "batch_size": 120, "learning_rate": 0.3, "random_state": 0}
    return sa.KerasClassifier(build, **defaults | parameters)


class Killed(Exception):
    pass


class Raise(keras.callbacks.Callback):
    def __init__(self, error, epoch):
        super().__init__()
        self.error, self.epoch = error, epoch

    def on_epoch_begin(self, epoch, logs=None):
        self.now = epoch

    def on_train_batch_end(self, batch, logs=None):
        if self.now == self.epoch:
            raise self.error


class Epochs(keras.callbacks.Callback):
    def on_train_begin(self, logs=None):
        self.seen = []

    def on_epoch_end(self, epoch, logs=None):
        self.seen.append(epoch)


def three_rates(epoch):
    return [0.3, 0.1, 0.0][epoch]


def test_stock_callbacks_see_the_validation_scores(tmp_path):
    callbacks = [
        keras.callbacks.LearningRateScheduler(three_rates),
        keras.callbacks.CSVLogger(tmp_path / "log.csv"),
        keras.callbacks.ModelCheckpoint(tmp_path / "best.keras", save_best_only=True),
        keras.callbacks.TensorBoard(tmp_path / "board", write_graph=False),
    ]
    network = quick(callbacks=callbacks).fit(X, Y, groups=PEOPLE)
    losses = network.history_["val_loss"]
    assert losses[0] != losses[1] == losses[2]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "log.csv")["val_loss"], losses)
    best = keras.saving.load_model(tmp_path / "best.keras")
    np.testing.assert_allclose(best(X), network.predict_proba(X), atol=1e-6)
    assert list((tmp_path / "board/validation").glob("events*"))
    # The user's objects are as new, so the next fold's checkpoint need not beat this one's.
    assert callbacks[2].model is None
    assert len(clone(network).callbacks) == 4
    assert (pickle.loads(pickle.dumps(network)).predict(X) == network.predict(X)).all()


def test_a_callback_can_watch_chosen_people_and_stop_training():
    stop = keras.callbacks.EarlyStopping("val_auc", min_delta=1, patience=1, mode="max")
    network = quick(callbacks=[stop, Epochs()], early_stopping=False, validation_subjects=[1, 4])
    network.fit(X, Y, groups=PEOPLE)
    assert network.callbacks_[1].seen == [0, 1]
    assert set(PEOPLE[network.validation_rows_]) == {1, 4}
    assert network.training_subjects_ == [0, 2, 3, 5]


def test_optimizer_and_loss_objects_are_used_afresh():
    optimizer, loss = keras.optimizers.SGD(0.5), keras.losses.SparseCategoricalCrossentropy()
    named = quick(optimizer="sgd", learning_rate=0.5).fit(X, Y).predict_proba(X)
    network = clone(quick(optimizer=optimizer, loss=loss, learning_rate=0.001)).fit(X, Y)
    np.testing.assert_allclose(network.predict_proba(X), named, atol=1e-6)
    assert not optimizer.built
    assert not network.model_.compiled


def test_the_cosine_schedule_and_weight_decay_follow_their_formulas():
    model = logistic((4,), 2)
    model.set_weights([np.ones((4, 2)), np.ones(2)])
    network = quick(model, epochs=20, batch_size=60, learning_rate=0.1, early_stopping=False)
    network.set_params(schedule="cosine", weight_decay=0.5, loss=lambda y, p: 0 * p[:, 0])
    kernel, bias = network.fit(X, Y).model_.get_weights()
    rates = 0.1 * np.r_[1 / 3, 2 / 3, (1 + np.cos(np.pi * np.arange(38) / 38)) / 2]
    np.testing.assert_allclose(kernel, np.prod(1 - 0.5 * rates), rtol=1e-5)
    assert (bias == 1).all()


def test_a_built_model_keeps_its_own_steps():
    class Contrary(keras.Model):
        def train_step(self, data):
            x, y = data
            return super().train_step((x, 1 - y))

        def test_step(self, data):
            return {"loss": keras.ops.convert_to_tensor(7.0)}

    inputs = keras.Input((4,))
    model = Contrary(inputs, keras.layers.Dense(2, "softmax")(inputs))
    network = quick(model, epochs=6, monitor="auc", early_stopping=False, validation_subjects=[0])
    assert network.fit(X, Y, groups=PEOPLE).score(X, 1 - Y) > 0.65
    assert network.history_["val_loss"] == [7] * 6


@pytest.mark.parametrize("policy", ["mixed_float16", "mixed_bfloat16"])
def test_mixed_precision(policy):
    network = sa.HeurDLClassifier(filters=(4,), dropout=0, epochs=3, random_state=0)
    network.set_params(batch_size=120, learning_rate=0.01, early_stopping=False)
    full = network.fit(X, Y).predict_proba(X)
    mixed = network.set_params(dtype_policy=policy).fit(X, Y).predict_proba(X)
    assert network.model_.layers[2].compute_dtype == policy.removeprefix("mixed_")
    assert keras.config.dtype_policy().name == "float32"
    assert network.history_["loss"][-1] < network.history_["loss"][0]
    assert 0 < np.abs(mixed - full).max() < 0.05


def test_the_global_precision_policy_applies_to_a_model_of_ones_own():
    keras.config.set_dtype_policy("mixed_float16")
    try:
        network = quick(epochs=6).fit(X, Y)
    finally:
        keras.config.set_dtype_policy("float32")
    assert network.model_.compute_dtype == "float16"
    assert network.score(X, Y) > 0.65


def test_ctrl_c_keeps_the_best_weights():
    def press(epoch, logs):
        if epoch == 4:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(5)

    network = quick(epochs=50, learning_rate=2.0)
    network.callbacks = [keras.callbacks.LambdaCallback(on_epoch_begin=press)]
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        network.fit(X, Y, groups=PEOPLE)
    signal.signal(signal.SIGINT, before)
    losses, rows = network.history_["val_loss"], network.validation_rows_
    assert len(losses) == 4
    assert network.best_epoch_ == np.argmin(losses) < 3
    assert log_loss(Y[rows], network.predict_proba(X[rows])) == pytest.approx(min(losses), 1e-4)


def test_ctrl_c_before_anything_is_learnt_leaves_no_fit():
    network = quick(callbacks=[Raise(KeyboardInterrupt, 0)])
    with pytest.raises(KeyboardInterrupt):
        network.fit(X, Y)
    with pytest.raises(NotFittedError):
        network.predict(X)


def test_a_killed_fit_resumes_as_if_nothing_had_happened(tmp_path):
    network = quick(with_dropout, epochs=4, batch_size=60, augmentation=["noise"])
    whole = clone(network).fit(X, Y, groups=PEOPLE)
    network.set_params(checkpoint_dir=tmp_path, callbacks=[Raise(Killed, 2)])
    with pytest.raises(Killed):
        network.fit(X, Y, groups=PEOPLE)
    resumed = clone(network).set_params(callbacks=[Epochs()]).fit(X, Y, groups=PEOPLE)
    assert resumed.callbacks_[0].seen == [2, 3]
    assert resumed.history_ == whole.history_
    assert (resumed.predict_proba(X) == whole.predict_proba(X)).all()
    assert not list(tmp_path.iterdir())


def test_a_backup_resumes_only_its_own_fit_with_its_own_people(tmp_path):
    def fit(X, *callbacks, **parameters):
        backup = keras.callbacks.BackupAndRestore(tmp_path)
        network = quick(epochs=2, random_state=None, callbacks=[*callbacks, backup], **parameters)
        return network.fit(X, Y, groups=np.arange(120) // 2)

    first = keras.callbacks.History()
    with pytest.raises(Killed):
        fit(X, first, Raise(Killed, 1))
    assert fit(X[::-1], Epochs()).callbacks_[0].seen == [0, 1]
    assert fit(X, Epochs(), learning_rate=0.2).callbacks_[0].seen == [0, 1]
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    with pytest.raises(ValueError, match="is damaged. Delete it"):
        fit(X)
    path.write_bytes(whole)
    resumed = fit(X, Epochs())
    assert resumed.callbacks_[0].seen == [1]
    assert resumed.history_["val_loss"][0] == first.history["val_loss"][0]


class Scores(keras.callbacks.Callback):
    """Logs a score that peaks in the second training epoch, and notes the weights."""

    def on_train_begin(self, logs=None):
        self.kernels = []

    def on_epoch_end(self, epoch, logs=None):
        self.kernels.append(self.model.get_weights()[0])
        if epoch:
            logs["mine"] = -abs(epoch - 1)


def test_ones_own_early_stopping_decides_and_ones_own_logs_are_kept():
    stop = keras.callbacks.EarlyStopping(
        "mine", mode="max", patience=3, restore_best_weights=True, start_from_epoch=1
    )
    scores = Scores()
    network = quick(epochs=8, patience=1, learning_rate=2.0, callbacks=[scores, stop])
    with pytest.warns(UserWarning, match="`mine` which is not available"):
        network.fit(X, Y, groups=PEOPLE)
    np.testing.assert_equal(network.history_["mine"], [np.nan, 0, -1, -2, -3])
    assert network.best_epoch_ == 1 != np.argmin(network.history_["val_loss"])
    np.testing.assert_equal(network.model_.get_weights()[0], network.callbacks_[0].kernels[1])


@pytest.mark.parametrize("score", ["val_auc", "val_accuracy"])
def test_callbacks_know_which_scores_should_rise(score, tmp_path):
    saver = keras.callbacks.ModelCheckpoint(tmp_path / "m.keras", score, save_best_only=True)
    slower = keras.callbacks.ReduceLROnPlateau(score, factor=0.5, patience=1, min_delta=2)
    network = quick(callbacks=[saver, slower], augmentation=["mixup"]).fit(X, Y, groups=PEOPLE)
    assert network.callbacks_[0].best == max(network.history_[score]) > min(network.history_[score])
    assert network.history_["learning_rate"] == pytest.approx([0.3, 0.3, 0.15])


def one_sigmoid(input_shape, n_classes):
    return keras.Sequential([keras.Input(input_shape), keras.layers.Dense(1, "sigmoid")])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"callbacks": [keras.callbacks.EarlyStopping()], "early_stopping": False}, "nobody out"),
        ({"callbacks": [keras.callbacks.ReduceLROnPlateau()], "schedule": "cosine"}, "schedule=No"),
        ({"loss": keras.losses.SparseCategoricalCrossentropy(from_logits=True)}, "from_logits"),
        ({"loss": keras.losses.CategoricalCrossentropy(), "build": one_sigmoid}, "always 0"),
        ({"loss": keras.losses.sparse_categorical_crossentropy, "build": one_sigmoid}, "always 0"),
    ],
)
def test_settings_that_cannot_work_together_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        quick(**parameters).fit(X, Y)


def test_settings_without_effect_are_pointed_out():
    with pytest.warns(UserWarning, match="learning_rate=0.3 is not used"):
        quick(optimizer=keras.optimizers.Adam(clipnorm=1), epochs=1).fit(X, Y)
    with pytest.warns(UserWarning, match="'mixed_float16' has no effect"):
        quick(logistic((4,), 2), dtype_policy="mixed_float16", epochs=1).fit(X, Y)


class Subclassed(keras.Model):
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.head = keras.layers.Dense(2, "softmax")

    def call(self, x):
        return self.head(x)


def test_a_model_needs_no_input_layer():
    base = keras.Sequential([keras.Input((4,)), keras.layers.Dense(3)])
    base.trainable = False
    layer = keras.layers.Dense(3, trainable=False)
    layer.build((None, 4))
    for first in (base, layer):
        model = keras.Sequential([first, keras.layers.Dense(2, "softmax")])
        fitted = quick(model, epochs=1).fit(X, Y).model_
        np.testing.assert_equal(fitted.get_weights()[:2], first.get_weights())
    for model in (keras.Sequential([keras.layers.Dense(2, "softmax")]), Subclassed()):
        one, other = (quick(model, epochs=1).fit(X, Y) for _ in range(2))
        assert one.history_ == other.history_
        assert not model.weights


@pytest.mark.parametrize(("error", "epoch"), [(KeyboardInterrupt, 0), (Killed, 1)])
def test_a_warm_start_that_fails_leaves_the_earlier_fit(error, epoch):
    network = quick(warm_start=True, epochs=2).fit(X, Y)
    before = network.predict_proba(X)
    with pytest.raises(error):
        network.set_params(callbacks=[Raise(error, epoch)]).fit(X, Y)
    np.testing.assert_equal(network.predict_proba(X), before)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # Keras leaves the log open after an error.
def test_a_resumed_fit_keeps_its_log_and_its_best_model(tmp_path):
    def worse(epoch):
        return 0.1 if epoch < 2 else 50.0

    callbacks = [
        keras.callbacks.LearningRateScheduler(worse),
        keras.callbacks.CSVLogger(tmp_path / "log.csv"),
        keras.callbacks.ModelCheckpoint(tmp_path / "best.keras", save_best_only=True),
    ]
    network = quick(checkpoint_dir=tmp_path, callbacks=[*callbacks, Raise(Killed, 2)])
    with pytest.raises(Killed):
        network.fit(X, Y, groups=PEOPLE)
    network.set_params(callbacks=callbacks).fit(X, Y, groups=PEOPLE)
    gc.collect()
    assert network.best_epoch_ < 2
    assert pd.read_csv(tmp_path / "log.csv")["epoch"].tolist() == [0, 1, 2]
    best = keras.saving.load_model(tmp_path / "best.keras")
    np.testing.assert_allclose(best(X), network.predict_proba(X), atol=1e-6)


def test_an_edited_model_does_not_resume(tmp_path):
    def fit(rate, callback):
        def build(shape, n):
            return keras.Sequential([keras.layers.Dropout(rate), logistic(shape, n)])

        return quick(build, epochs=2, checkpoint_dir=tmp_path, callbacks=[callback]).fit(X, Y)

    with pytest.raises(Killed):
        fit(0.1, Raise(Killed, 1))
    assert fit(0.5, Epochs()).callbacks_[0].seen == [0, 1]
