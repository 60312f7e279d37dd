"""The library's own baselines: classical models and a small network on features of one signal."""

from collections.abc import Sequence
from typing import Any

from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sleepapnea.features.hrv import HRVFeatures
from sleepapnea.features.spectral import WelchBandPower
from sleepapnea.features.statistics import StatisticalFeatures
from sleepapnea.models.tabular import DenseClassifier
from sleepapnea.papers.adaptation import at_two_scales, training, whole_night_steps
from sleepapnea.papers.band_deshmukh import heurdl
from sleepapnea.preprocessing.epocher import Epocher

BASELINES = ("logistic", "boosting", "network")

_SPO2_MEASURES = ("mean", "std", "min", "max", "skewness", "line_length")


def baselines(signal: str, kinds: Sequence[str], random_state: int) -> dict[str, Pipeline]:
    """Return some of the `BASELINES` for a signal, under descriptive names."""
    title, features = _features(signal)
    # Its own early stopping would hold out epochs at random, not people.
    boosting = HistGradientBoostingClassifier(early_stopping=False, random_state=random_state)
    C = 1.0 if signal == "eeg" else 0.003  # Five band powers need little shrinking.
    logistic = SimpleImputer(), StandardScaler(), LogisticRegression(C=C)
    settings: dict[str, Any] = training(False, random_state) | {
        "augmentation": {"noise": 0.3},
        "batch_size": 256,
        "epochs": 6,
    }
    dense = StandardScaler(), DenseClassifier(dropout=0.3, **settings)
    pipelines = {
        "logistic": (f"{title} logistic regression", make_pipeline(*features, *logistic)),
        "boosting": (f"{title} gradient boosting", make_pipeline(*features, boosting)),
        "network": (f"{title} dense network (Keras)", make_pipeline(*features, *dense)),
    }
    if signal == "eeg":
        network = heurdl(random_state=random_state)
        network[-1].set_params(**settings | {"augmentation": None, "batch_size": 128})
        pipelines["network"] = "EEG: HeurDL (Keras)", network
    return dict(pipelines[kind] for kind in kinds)


def _features(signal: str) -> tuple[str, list[Any]]:
    if signal == "heartbeat":
        return "Heartbeats:", [HRVFeatures(scale="night")]
    if signal == "spo2":
        summaries = at_two_scales(StatisticalFeatures(_SPO2_MEASURES))
        return "SpO2:", [*whole_night_steps(signal), summaries]
    return "EEG: band power,", [Epocher(), WelchBandPower(relative=True)]
