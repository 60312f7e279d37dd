"""Manoj and Athiamaan: six channels of EEG, in CinC 2018."""

from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline

from sleepapnea._params import check_choice
from sleepapnea.data.index import EpochIndex
from sleepapnea.evaluation.people import split_people
from sleepapnea.features.spectral import WelchBandPower
from sleepapnea.models import multichannel
from sleepapnea.papers import adaptation
from sleepapnea.papers.protocol import Folds, Protocol
from sleepapnea.preprocessing.epocher import Epocher
from sleepapnea.preprocessing.filters import BandpassFilter
from sleepapnea.preprocessing.scaling import Standardize

_NETWORKS = {
    "cnn1": multichannel.CNN1Classifier,
    "rcnn1": multichannel.RCNN1Classifier,
    "cnn2": multichannel.CNN2Classifier,
    "rcnn2": multichannel.RCNN2Classifier,
}


def manoj(
    system: str = "rcnn2",
    *,
    signal: str | None = None,
    small: bool = False,
    random_state: Any = None,
) -> Pipeline:
    """Return a system of Manoj and Athiamaan. See :doc:`/papers/manoj`.

    Parameters
    ----------
    system : str, default="rcnn2"
        System 1 is band power with ``"knn"``, ``"naive_bayes"`` or ``"random_forest"``. Systems 2
        to 5 are ``"cnn1"``, ``"rcnn1"``, ``"cnn2"`` and ``"rcnn2"``.
    signal : {"heartbeat", "spo2"}, optional
        Return our adaptation of the system to that signal, for epochs of 60 s. See
        :doc:`/guide/real_people`. By default, the system reads the paper's own signal.
    small : bool, default=False
        Shrink the network and its training, for a quick trial.
    random_state : int, optional
        Seeds the classifier.

    Returns
    -------
    Pipeline
        For 30 s of six EEG channels at 200 Hz.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> list(sa.papers.manoj("knn").named_steps)
    ['bandpassfilter', 'epocher', 'welchbandpower', 'simpleimputer', 'kneighborsclassifier']
    """
    check_choice("system", system, PROTOCOL.claims)
    if system in _NETWORKS and signal is not None:
        network = _adapted(system, signal).set_params(**adaptation.training(small, random_state))
        return make_pipeline(*adaptation.epoch_steps(signal), network)
    if system in _NETWORKS:
        network = _NETWORKS[system](random_state=random_state)
        if small:
            network.set_params(filters=(8, 16, 16), kernel_sizes=7, pool_sizes=(5, 5, 8))
            network.set_params(dense_units=16, epochs=10, batch_size=32, learning_rate=0.003)
            network.set_params(**({"lstm_units": 16} if system.startswith("r") else {}))
        return make_pipeline(Standardize(), Epocher(), network)
    classifier = {
        "knn": KNeighborsClassifier(),
        "naive_bayes": GaussianNB(),
        "random_forest": RandomForestClassifier(random_state=random_state),
    }[system]
    if signal is not None:
        return make_pipeline(*adaptation.band_power_steps(signal), classifier)
    fir = BandpassFilter(0.1, 45, method="fir")
    return make_pipeline(fir, Epocher(), WelchBandPower(), SimpleImputer(), classifier)


def _adapted(system: str, signal: str) -> Any:
    network = _NETWORKS[system](dense_units=32, dropout=0.3)
    if system.startswith("cnn"):
        pools = adaptation.pool_sizes(signal, 2, 3, 2)
        return network.set_params(
            filters=(16, 16, 24, 24), kernel_sizes=(7, 5, 5, 3), pool_sizes=pools
        )
    pools = adaptation.pool_sizes(signal, 3, 3)
    return network.set_params(
        filters=(16, 16, 24), kernel_sizes=(7, 5, 5), pool_sizes=pools, lstm_units=(24, 24)
    )


def _split(X: EpochIndex, y: np.ndarray, random_state: Any) -> Folds:
    train, test, _ = split_people(X.subjects, (0.7, 0.2, 0.1), random_state=random_state)
    return [(train, test)]


PROTOCOL = Protocol(
    citation="Manoj and Athiamaan (2025), Optimization of the process of identifying "
    "sleep-disordered breathing based on CNN and LSTM recurrent neural networks using PSG EEG "
    "signals",
    recipe=manoj,
    claims={
        "rcnn2": {"auroc": 0.896},
        "cnn1": {"auroc": 0.893},
        "rcnn1": {"auroc": 0.882},
        "cnn2": {"auroc": 0.871},
        **{name: {"auroc": 0.5} for name in ("knn", "naive_bayes", "random_forest")},
    },
    database="cinc2018",
    channels=("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1"),
    sfreq=200,
    label_rule="normal, RERA, or apnea and hypopnea, by any overlap with an event",
    epoch_options={"target": "three_class"},
    split_rule="70% of the people to train, 20% to test, 10% to validate",
    split=_split,
)
