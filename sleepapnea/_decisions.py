"""Turning probabilities into labels: the one rule for a decision threshold."""

import numpy as np

from sleepapnea._params import check_number


def decide(probabilities: np.ndarray, classes: np.ndarray, threshold: float = 0.5) -> np.ndarray:
    """Return a label for each epoch, from probabilities of shape (n_epochs, n_classes).

    Of two classes, the second is chosen where its probability is above `threshold`. Of more, the
    likeliest is chosen.
    """
    check_number("threshold", threshold, 0, 1)
    if len(classes) == 2:
        return classes[(probabilities[:, 1] > threshold).astype(int)]
    return classes[probabilities.argmax(axis=1)]
