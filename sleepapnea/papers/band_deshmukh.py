"""Band and Deshmukh: HeurDL, on wavelet features of one channel of EEG, in Sleep-EDF."""

from typing import Any

import numpy as np
from sklearn.pipeline import FeatureUnion, Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sleepapnea._params import check_choice
from sleepapnea.data.index import EpochIndex
from sleepapnea.evaluation.people import split_people
from sleepapnea.features.entropy import EntropyFeatures
from sleepapnea.features.statistics import StatisticalFeatures
from sleepapnea.models.tabular import HeurDLClassifier
from sleepapnea.papers import adaptation
from sleepapnea.papers.protocol import Folds, Protocol
from sleepapnea.preprocessing.epocher import Epocher
from sleepapnea.preprocessing.filters import BandpassFilter, Detrend, NotchFilter
from sleepapnea.preprocessing.picking import PickChannels
from sleepapnea.preprocessing.scaling import Standardize
from sleepapnea.preprocessing.wavelets import DWTSubbands

_STATISTICS = ("mean", "std", "variance", "skewness", "kurtosis", "power", "relative_power")


def heurdl(
    system: str = "heurdl",
    *,
    signal: str | None = None,
    small: bool = False,
    random_state: Any = None,
) -> Pipeline:
    """Return HeurDL: 11 features of each of 5 sub-bands, and a CNN. See :doc:`/papers/heurdl`.

    Parameters
    ----------
    system : {"heurdl"}, default="heurdl"
        The paper has one.
    signal : {"heartbeat", "spo2"}, optional
        Return our adaptation of the system to that signal, for epochs of 60 s. See
        :doc:`/guide/real_people`. By default, the system reads the paper's own signal.
    small : bool, default=False
        Shrink the network and its training, for a quick trial.
    random_state : int, optional
        Seeds the network.

    Returns
    -------
    Pipeline
        For 30 s of one EEG channel at 100 Hz or more. All but its last two steps make the features.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.datasets.simulate_cohort(1, duration=120, channels=["Fpz-Cz"])[0]
    >>> sa.papers.heurdl()[:-2].fit_transform(night).shape
    (4, 55)
    """
    check_choice("system", system, PROTOCOL.claims)
    network = HeurDLClassifier(random_state=random_state)
    if small:
        network.set_params(filters=(16, 32), dense_units=16, epochs=20)
    measures = [("statistics", StatisticalFeatures(_STATISTICS)), ("entropy", EntropyFeatures())]
    features = FeatureUnion(measures, verbose_feature_names_out=False)
    if signal is not None:
        return _adapted(signal, features, small, random_state)
    return make_pipeline(
        NotchFilter(50),
        BandpassFilter(0.5, 45),
        Epocher(),
        Detrend(),
        Standardize("epoch"),
        DWTSubbands("db4"),
        features,
        MinMaxScaler(),
        network,
    )


def _adapted(signal: str, features: FeatureUnion, small: bool, random_state: Any) -> Pipeline:
    settings = adaptation.training(small, random_state)
    settings |= {"augmentation": {"noise": 1.0, "mixup": 1.0}, "learning_rate": 0.002}
    settings["epochs"] = 2 if small else 3  # With more, it learns its people by heart.
    return make_pipeline(
        *adaptation.whole_night_steps(signal),
        PickChannels(["relative swing", "fast variation", "cycle share"]),
        adaptation.at_two_scales(DWTSubbands("db4", level=2), features),
        StandardScaler(),
        HeurDLClassifier(filters=(4, 4), pool_sizes=1, dense_units=32, **settings),
    )


def _split(X: EpochIndex, y: np.ndarray, random_state: Any) -> Folds:
    train, test = split_people(X.subjects, (0.7, 0.3), random_state=random_state)
    return [(train, test)]


PROTOCOL = Protocol(
    citation="Band and Deshmukh (2026), Heuristic deep learning framework for EEG-based sleep "
    "apnea event classification",
    recipe=heurdl,
    claims={"heurdl": {"accuracy": 0.912}},
    database="sleep-edf",
    records="cassette",
    channels=("Fpz-Cz",),
    sfreq=100,
    label_rule="overlap with an event derived from airflow by rule, since nobody scored apnea in "
    "Sleep-EDF; artefacts are left out",
    epoch_options={"drop_artefacts": True},
    airflow="airflow",
    split_rule="70% of the people to train, 30% to test",
    split=_split,
)
