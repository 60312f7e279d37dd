"""Training through our estimators, beside Keras's own ``fit`` on stock layers.

python examples/benchmarks/training.py [NAME ...] [--backend jax] [--cpu-time]

Each network has its full size and default batch size, and trains on noise in memory. Two ratios
are printed. One is for the whole fit, with building and tracing. The other is for the fastest
training epoch after the first, which is what a long fit comes to.

Without fast layers, the peer is bare Keras on the same backend. With them, it is stock layers on
TensorFlow. For long kernels oneDNN is off in the peer, since its gradient is far slower still.
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import sleepapnea as sa

TENSORFLOW = {"KERAS_BACKEND": "tensorflow"}
WITHOUT_ONEDNN = TENSORFLOW | {"TF_ENABLE_ONEDNN_OPTS": "0"}
#: Each network, the shape of its X, its number of training epochs, and the peer's environment.
CASES = {
    "heurdl": (sa.HeurDLClassifier, (8192, 55), 5, {}),
    "cnn1": (sa.CNN1Classifier, (512, 6, 6000), 4, {}),
    "context_cnn": (sa.ContextCNNClassifier, (128, 1, 26880), 3, WITHOUT_ONEDNN),
    "tcnn": (sa.TCNNClassifier, (256, 1, 7500), 3, WITHOUT_ONEDNN),
    "rcnn1": (sa.RCNN1Classifier, (128, 6, 6000), 3, TENSORFLOW),
    "rcnn2": (sa.RCNN2Classifier, (128, 6, 6000), 3, TENSORFLOW),
    "sleepnet": (sa.SleepNetClassifier, (32, 1, 6000), 3, TENSORFLOW),
}


def seconds(name, ours, environment, clock):
    """Return the time of a whole fit, and of its fastest training epoch. Needs a new process."""
    os.environ.update(environment)
    from sleepapnea.networks.backend import keras

    kind, shape, epochs, _ = CASES[name]
    X, y = np.random.default_rng(0).standard_normal(shape, np.float32), np.arange(shape[0]) % 2
    ends = []
    timer = keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: ends.append(clock()))
    network = kind(epochs=epochs, early_stopping=False, class_weight=None, callbacks=[timer])
    start = clock()
    if ours:
        network.fit(X, y)
    else:
        model = network.build_model(shape[1:], 2)
        single = model.output_shape[1] == 1
        loss = "binary_crossentropy" if single else "sparse_categorical_crossentropy"
        model.compile("adam", loss, metrics=["accuracy"])
        model.fit(X, y, batch_size=network.batch_size, epochs=epochs, callbacks=[timer], verbose=0)
    return np.array([clock() - start, np.diff(ends).min()])


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(seconds, *arguments).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(CASES))
    parser.add_argument("--backend", default="tensorflow", choices=["tensorflow", "jax", "torch"])
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    backend = {"KERAS_BACKEND": arguments.backend}
    for name in arguments.names or CASES:
        ours = in_new_process(name, True, backend, clock)
        peer = in_new_process(name, False, backend | CASES[name][-1], clock)
        for part, a, b in zip(["whole fit", "training epoch"], ours, peer, strict=True):
            print(f"{name}, {part}: {a:.2f} s; peer {b:.2f} s; {b / a:.2f} times as fast")
