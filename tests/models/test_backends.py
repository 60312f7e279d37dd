"""JAX and PyTorch train as TensorFlow does, and each reads the other's files.

Keras takes one backend for each process, so this file also runs as the script of the other one.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import sleepapnea as sa

X = np.random.default_rng(0).normal(size=(32, 1, 40))
Y, PEOPLE = np.arange(32) % 2, np.arange(32) // 8


def build(input_shape, n_classes):
    """One of each layer that has arithmetic of our own."""
    from sleepapnea.networks.blocks import keras, layers

    hidden = layers.Conv1D(2, 16, 6), layers.GRU(2, return_sequences=True), layers.LSTM(2)
    output = layers.Dense(n_classes, "softmax")
    return keras.Sequential([keras.Input(input_shape), layers.Permute((2, 1)), *hidden, output])


def interrupted_fit(network, folder):
    """Train further, with Ctrl-C in the middle of the third training epoch."""
    from sleepapnea.networks.backend import keras

    steps = iter(range(100))

    def press(batch, logs):
        if next(steps) == 4:
            raise KeyboardInterrupt

    class Press(keras.callbacks.Callback):
        on_train_batch_begin = staticmethod(press)

    network.set_params(warm_start=True, epochs=4, callbacks=[Press()], checkpoint_dir=folder)
    with pytest.raises(KeyboardInterrupt):
        network.fit(X, Y, groups=PEOPLE)
    assert len(network.history_["val_loss"]) == 2
    assert len(list(folder.iterdir())) == 1
    return network.set_params(callbacks=None, checkpoint_dir=None)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["jax", "torch"])
def test_another_backend_gives_the_same_answers(backend, tmp_path):
    if not find_spec(backend):
        pytest.skip(f"needs the extra sleepapnea[{backend}]")
    network = sa.KerasClassifier(build, optimizer="sgd", learning_rate=1.0, random_state=0)
    network.set_params(epochs=1, batch_size=12, class_weight={1: 2}, augmentation=["noise"])
    before = network.fit(X, Y, groups=PEOPLE).predict_proba(X)
    sa.save(network.set_params(build_fn=None), tmp_path / "ours.sleepapnea")
    environment = os.environ | {"KERAS_BACKEND": backend}
    subprocess.run([sys.executable, __file__, tmp_path], env=environment, check=True)

    after = interrupted_fit(network, tmp_path / "ours").predict_proba(X)
    theirs = sa.load(tmp_path / "theirs.sleepapnea")
    assert np.abs(after - before).max() > 0.01
    np.testing.assert_allclose(np.load(tmp_path / "proba.npy"), [before, after], atol=1e-4)
    np.testing.assert_allclose(theirs.predict_proba(X), after, atol=1e-4)
    np.testing.assert_allclose(theirs.history_["loss"], network.history_["loss"], atol=1e-4)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    network = sa.load(folder / "ours.sleepapnea")
    before = network.predict_proba(X)
    after = interrupted_fit(network, folder / "theirs").predict_proba(X)
    assert sys.modules["keras"].backend.backend() == os.environ["KERAS_BACKEND"]
    np.save(folder / "proba.npy", [before, after])
    sa.save(network, folder / "theirs.sleepapnea")
