"""Siu and Miri: one channel of EEG with its context, in UCDDB."""

from typing import Any

import numpy as np
from imblearn.combine import SMOTETomek
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline

from sleepapnea._params import check_choice
from sleepapnea.data.index import EpochIndex
from sleepapnea.models.single_channel import ContextCNNClassifier
from sleepapnea.papers import adaptation
from sleepapnea.papers.protocol import Folds, Protocol
from sleepapnea.preprocessing.epocher import Epocher
from sleepapnea.preprocessing.filters import BandpassFilter
from sleepapnea.preprocessing.scaling import Standardize


def siu(
    system: str = "cnn", *, signal: str | None = None, small: bool = False, random_state: Any = None
) -> Pipeline:
    """Return the system of Siu and Miri. See :doc:`/papers/siu`.

    Parameters
    ----------
    system : {"cnn"}, default="cnn"
        The paper has one.
    signal : {"heartbeat", "spo2"}, optional
        Return our adaptation of the system to that signal, for epochs of 60 s. See
        :doc:`/guide/real_people`. By default, the system reads the paper's own signal.
    small : bool, default=False
        Shrink the network and its training, for a quick trial.
    random_state : int, optional
        Seeds the network and its sampler.

    Returns
    -------
    Pipeline
        For 30 s of one EEG channel at 128 Hz, seen with 90 s on each side.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.papers.siu()[-1]
    ContextCNNClassifier(sampler=SMOTETomek())
    """
    check_choice("system", system, PROTOCOL.claims)
    if signal is not None:
        network = ContextCNNClassifier(
            filters=(8, 24, 16, 32),
            kernel_sizes=(5, 7, 7, 3),
            pool_sizes=adaptation.pool_sizes(signal, 2, 3, 2),
            padding="same",
            dense_units=32,
            **adaptation.training(small, random_state),
        )
        return make_pipeline(*adaptation.epoch_steps(signal), network)
    network = ContextCNNClassifier(sampler=SMOTETomek(), random_state=random_state)
    if small:
        network.set_params(filters=(4, 8, 8), kernel_sizes=(15, 5, 3), pool_sizes=(16, 8, 8))
        network.set_params(dense_units=16, epochs=6)
    five_bands = BandpassFilter(0.5, 40, splits=(4, 8, 12, 16))
    return make_pipeline(five_bands, Standardize(), Epocher(context=90), network)


def _split(X: EpochIndex, y: np.ndarray, random_state: Any) -> Folds:
    return list(StratifiedShuffleSplit(1, test_size=0.1, random_state=random_state).split(y, y))


PROTOCOL = Protocol(
    citation="Siu and Miri, Exploring the efficacy of convolutional neural networks in sleep apnea "
    "detection from single-channel EEG",
    recipe=siu,
    claims={"cnn": {"accuracy": 0.851, "sensitivity": 0.289, "specificity": 0.947, "mcc": 0.296}},
    database="ucddb",
    channels=("C3-A2",),
    sfreq=128,
    label_rule="more than 10 s of apnea or hypopnea",
    epoch_options={"min_overlap": 10},
    split_rule="shuffled epochs, 90:10, so both sides share people and signal",
    split=_split,
)
