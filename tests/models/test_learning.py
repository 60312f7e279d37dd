"""Each network, at a small size, finds a planted rhythm in people whom it has not seen."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.metrics import roc_auc_score

import sleepapnea as sa

STAGES = {"filters": (8, 8), "kernel_sizes": 5, "pool_sizes": 3, "dense_units": 16}
LONG = {"filters": (8, 8), "kernel_sizes": (15, 3), "pool_sizes": 3}
BASELINE = {"width": 0.06, "recurrent_units": 16, "dense_units": 16}
NETWORKS = {
    "dense": sa.DenseClassifier(),
    "heurdl": sa.HeurDLClassifier(**STAGES),
    "cnn1": sa.CNN1Classifier(**STAGES),
    "cnn2": sa.CNN2Classifier(**STAGES),
    "rcnn1": sa.RCNN1Classifier(**STAGES, lstm_units=8),
    "rcnn2": sa.RCNN2Classifier(**STAGES, lstm_units=8),
    "bilstm_attention": sa.RCNN2Classifier(
        **STAGES, lstm_units=8, bidirectional=True, attention=True
    ),
    "context_cnn": sa.ContextCNNClassifier(**LONG, dense_units=16),
    "barnes": sa.BarnesCNNClassifier(**LONG, dense_units=16),
    "tcnn": sa.TCNNClassifier(**LONG, dropout=0.1),
    "sleepnet": sa.SleepNetClassifier(**STAGES, gru_units=8),
} | {
    name: sa.SleepNetBaselineClassifier(architecture=name, **BASELINE)
    for name in ("lstm", "vgg16", "alexnet", "alexnet_lstm", "alexnet_gru", "cnn_lstm", "cnn_gru")
}


@pytest.fixture(scope="module")
def cohort():
    """Twenty people with their own gain and rhythm. Positive rows carry it, at any phase."""
    rng = np.random.default_rng(0)
    people, y = np.repeat(np.arange(20), 50), rng.integers(2, size=1000)
    period, gain = rng.uniform(7, 9, 20)[people, None], rng.uniform(0.8, 1.2, 20)[people, None]
    X = rng.normal(scale=0.5, size=(1000, 2, 48))
    X[:, 1] += (
        y[:, None] * 1.5 * np.sin(2 * np.pi * (np.arange(48) / period + rng.random((1000, 1))))
    )
    return X * gain[:, None], y, people < 10


def auroc(name, X, y, seen):
    network = clone(NETWORKS[name]).set_params(
        epochs=8, batch_size=50, learning_rate=0.005, early_stopping=False, random_state=0
    )
    return roc_auc_score(y[~seen], network.fit(X[seen], y[seen]).predict_proba(X[~seen])[:, 1])


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_learns_a_planted_signal(cohort, name):
    assert auroc(name, *cohort) > 0.9


def test_shuffled_labels_score_by_chance(cohort):
    X, y, seen = cohort
    # By chance, the AUROC of 500 epochs has a standard deviation of 0.026.
    shuffled = np.random.default_rng(1).permutation(y)
    assert auroc("cnn2", X, shuffled, seen) == pytest.approx(0.5, abs=0.09)
