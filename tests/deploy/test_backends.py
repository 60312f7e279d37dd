"""What was saved on TensorFlow is used on JAX, and the other way round."""

import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.evaluation.saliency import attributions

ON_JAX = """
import numpy as np
import sleepapnea as sa
from sleepapnea.evaluation.saliency import attributions

network, X = sa.load("first"), np.load("X.npy")
pruned = sa.deploy.prune(network, X, np.arange(len(X)) % 2, epochs=1).estimator
narrow = sa.deploy.prune(pruned, X, structured=True, epochs=0).estimator
sa.save(pruned, "second")
np.savez(
    "answers",
    first=network.predict_proba(X),
    second=pruned.predict_proba(X),
    saliency=attributions(network.model_, X[0], X[1:3], 1),
    narrow=narrow.model_.count_params(),
)
try:
    sa.deploy.export_litert(network, "net.tflite", X)
except RuntimeError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("jax"), reason="needs the jax extra")
def test_tensorflow_and_jax_agree(tmp_path):
    from sleepapnea.deploy.access import kernels
    from sleepapnea.networks.backend import keras

    if keras.backend.backend() != "tensorflow":
        pytest.skip("compares with TensorFlow")
    X = np.random.default_rng(0).normal(size=(8, 1, 12)).astype("float32")
    layers = {
        "filters": (4,),
        "kernel_sizes": 3,
        "pool_sizes": 2,
        "lstm_units": 4,
        "dense_units": 4,
    }
    network = sa.RCNN1Classifier(**layers, epochs=1, early_stopping=False, random_state=0)
    sa.save(network.fit(X, np.arange(8) % 2), tmp_path / "first")
    np.save(tmp_path / "X.npy", X)
    env = os.environ | {"KERAS_BACKEND": "jax"}
    run = subprocess.run(
        [sys.executable, "-c", ON_JAX],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
        check=False,
    )
    assert "needs TensorFlow" in run.stdout, run.stderr
    pruned = sa.load(tmp_path / "second")
    with np.load(tmp_path / "answers.npz") as jax:
        np.testing.assert_allclose(jax["first"], network.predict_proba(X), atol=1e-5)
        np.testing.assert_allclose(jax["second"], pruned.predict_proba(X), atol=1e-5)
        expected = attributions(network.model_, X[0], X[1:3], 1)
        np.testing.assert_allclose(jax["saliency"], expected, atol=1e-5)
        assert jax["narrow"] < network.model_.count_params() / 2
    zeros = np.concatenate([kernel.numpy().ravel() == 0 for kernel in kernels(pruned.model_)])
    assert zeros.mean() == pytest.approx(0.5, abs=0.02)
