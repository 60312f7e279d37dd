"""The recipes of the shipped networks."""

import numpy as np
from targets import COUNT_OFFSETS, HEADS, training_night

from sleepapnea.detectors.crops import Crops
from sleepapnea.detectors.pretrained import Detector

#: Each database's share of the batches, by the head that its labels train.
SHARES = {
    "heartbeat": {"apnea-ecg": 0.35, "slpdb": 0.1, "hugcdn-oxi": 0.35, "events": 0.2},
    "oximetry": {"apnea-ecg": 0.08, "hugcdn-oxi": 0.85, "events": 0.07},
}

#: Batches, and the learning rate, for a new network and for one that starts from trained weights.
NEW = {"heartbeat": (1500, 0.003), "oximetry": (800, 0.003)}
CONTINUED = {"heartbeat": (1000, 0.002), "oximetry": (500, 0.002)}


def train(nights, signal, start, seed, checkpoint, n_batches=None):
    """Return a network trained on `nights`. `start` is a stem, or a trained network."""
    if checkpoint.is_file():  # Measuring again then needs neither Keras nor the targets.
        with np.load(checkpoint) as arrays:
            return {name: arrays[name] for name in arrays if name != "loss"}
    from sleepapnea.detectors.training import Recipe, train_network

    shares = np.array([SHARES[signal].get(head, 0) for head in HEADS])
    heart = {"quickened": 0.25, "count_offsets": COUNT_OFFSETS} if signal == "heartbeat" else {}
    crops = Crops([training_night(night, signal) for night in nights], signal, shares, 1, **heart)
    usual, learning_rate = (NEW if isinstance(start, str) else CONTINUED)[signal]
    recipe = Recipe(
        width=48,
        dilations=Detector.dilations,
        dropout=0.1,
        epochs=1,
        n_batches=n_batches or usual,
        batch_size=16,
        learning_rate=learning_rate,
        weight_decay=0.2,
    )
    return train_network(crops, start, recipe, seed, checkpoint, verbose=None)[0]
