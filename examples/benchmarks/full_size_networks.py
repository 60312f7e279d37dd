"""Check that each network learns a planted signal, at full size and with its default settings.

python examples/benchmarks/full_size_networks.py [NAME ...]

The input is noise of the paper's shape. Half of the examples also carry a rhythm, at a random
phase, and all are standardised. Only the number of training epochs is cut. AUROC is measured on new
examples. This is simulated data: it shows that training works, and says nothing about apnea.

Early stopping is off, so that the last weights are judged, except for RCNN1. Its LSTMs run over 750
steps, and a single update can undo what they have learnt. It relies on keeping its best weights.

The papers' eight networks take about five minutes on one core, and SleepNet needs 6 GB of memory.
SleepNet's baselines run only when they are named.
"""

import argparse
import time

import numpy as np
from sklearn.base import clone
from sklearn.metrics import roc_auc_score

import sleepapnea as sa

EEG6, ECG = (6, 6000), (1, 6000)
#: Each network, the shape of an example, and the numbers of training examples and training epochs.
NETWORKS = {
    "heurdl": (sa.HeurDLClassifier(), (55,), 256, 10),
    "dense": (sa.DenseClassifier(), (55,), 1024, 10),
    "cnn1": (sa.CNN1Classifier(), EEG6, 64, 15),
    "cnn2": (sa.CNN2Classifier(), EEG6, 64, 15),
    "context_cnn": (sa.ContextCNNClassifier(), (1, 26880), 64, 10),
    "barnes": (sa.BarnesCNNClassifier(), (1, 3750), 64, 10),
    "tcnn": (sa.TCNNClassifier(), (1, 7500), 128, 10),
    "rcnn1": (sa.RCNN1Classifier(), EEG6, 28, 10),
    "rcnn2": (sa.RCNN2Classifier(), EEG6, 24, 10),
    "sleepnet": (sa.SleepNetClassifier(), ECG, 32, 6),
}
BASELINES = {
    name: (sa.SleepNetBaselineClassifier(architecture=name), ECG, 32, 10)
    for name in ["lstm", "vgg16", "alexnet", "alexnet_lstm", "alexnet_gru", "cnn_lstm", "cnn_gru"]
}


def planted(shape, count, rng):
    y = np.arange(count) % 2
    phases = rng.random((count, *shape[:-1], 1))
    rhythm = 2 * np.sin(2 * np.pi * (np.arange(shape[-1]) / 20 + phases))
    X = rng.normal(size=(count, *shape)) + (rhythm.T * y).T
    return X / X.std(axis=-1, keepdims=True), y


def check(name):
    network, shape, count, epochs = (NETWORKS | BASELINES)[name]
    rng, start = np.random.default_rng(0), time.process_time()
    network = clone(network)
    network.set_params(epochs=epochs, early_stopping=name == "rcnn1", random_state=0)
    losses = network.fit(*planted(shape, count, rng)).history_["loss"]
    X, y = planted(shape, 64, rng)
    auroc = roc_auc_score(y, network.predict_proba(X)[:, 1])
    print(
        f"{name}: {network.model_.count_params():,} parameters; {count} examples; loss "
        f"{', '.join(f'{loss:.2f}' for loss in losses)}; AUROC {auroc:.2f}; "
        f"{time.process_time() - start:.0f} s of CPU",
        flush=True,
    )
    return auroc > 0.9 and losses[network.best_epoch_] < losses[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(NETWORKS | BASELINES))
    if failed := [name for name in parser.parse_args().names or NETWORKS if not check(name)]:
        raise SystemExit(f"These did not learn: {', '.join(failed)}")
