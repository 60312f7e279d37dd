"""Bonner et al.: a temporal convolutional network on one channel of EEG, in slpdb."""

from typing import Any

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sleepapnea._params import check_choice
from sleepapnea.data.index import EpochIndex
from sleepapnea.features.spectral import WelchBandPower
from sleepapnea.models.single_channel import BarnesCNNClassifier, TCNNClassifier
from sleepapnea.models.tabular import DenseClassifier
from sleepapnea.papers import adaptation
from sleepapnea.papers.protocol import Folds, Protocol
from sleepapnea.preprocessing.epocher import Epocher
from sleepapnea.preprocessing.resampling import Resample
from sleepapnea.preprocessing.scaling import Standardize


def bonner(
    system: str = "tcnn",
    *,
    signal: str | None = None,
    small: bool = False,
    random_state: Any = None,
) -> Pipeline:
    """Return the network of Bonner et al., or one they compare with. See :doc:`/papers/bonner`.

    Parameters
    ----------
    system : str, default="tcnn"
        Or ``"barnes"`` for the CNN of Barnes et al., or band power with ``"lda"``, ``"svm"``,
        ``"knn"`` or ``"dense"``.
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
        For 30 s of one EEG channel at 250 Hz.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.papers.bonner()[:-1]
    Pipeline(steps=[('epocher', Epocher()), ('standardize', Standardize(per='training'))])
    """
    check_choice("system", system, PROTOCOL.claims)
    if signal is not None and system in ("tcnn", "barnes"):
        adapted = _adapted(system, signal).set_params(**adaptation.training(small, random_state))
        return make_pipeline(*adaptation.epoch_steps(signal), adapted)
    training: dict[str, Any] = {"random_state": random_state} | ({"epochs": 8} if small else {})
    if system in ("tcnn", "barnes"):
        sizes: dict[str, Any] = {"filters": (8, 8, 8), "kernel_sizes": (25, 7, 5)} if small else {}
        if system == "tcnn":
            network = TCNNClassifier(monitor="auc", **sizes, **training)
            return make_pipeline(Epocher(), Standardize("training"), network)
        cnn = BarnesCNNClassifier(**sizes, **training)
        return make_pipeline(Resample(125), Epocher(), Standardize("training"), cnn)
    classifier = {
        "lda": LinearDiscriminantAnalysis(),
        "svm": SVC(),
        "knn": KNeighborsClassifier(),
        "dense": DenseClassifier(**training),
    }[system]
    if signal is None:
        features = [Epocher(), WelchBandPower(log=True), SimpleImputer(), StandardScaler()]
    else:
        features = adaptation.band_power_steps(signal)
    if signal is not None and system == "dense":
        classifier.set_params(**adaptation.training(small, random_state) | {"augmentation": None})
    return make_pipeline(*features, classifier)


def _adapted(system: str, signal: str) -> Any:
    network = (
        TCNNClassifier(tcn_filters=16, tcn_kernel_size=3)
        if system == "tcnn"
        else BarnesCNNClassifier(dense_units=32)
    )
    pools = adaptation.pool_sizes(signal, 3, 3)
    return network.set_params(
        filters=(12, 20, 16), kernel_sizes=(7, 5, 5), pool_sizes=pools, padding="same", dropout=0.1
    )


def _split(X: EpochIndex, y: np.ndarray, random_state: Any) -> Folds:
    tested = ["slp41", "slp66"]
    if missing := sorted(set(tested) - set(X.records)):
        raise ValueError(
            f"This split tests on slpdb's {tested}, and there are no epochs of {missing}. Load "
            "slpdb with unlabelled_as_normal=True, as --dataset slpdb --split paper does, or split "
            "by person."
        )
    train = ~np.isin(X.records, [*tested, "slp37"])
    return [(np.flatnonzero(train), np.flatnonzero(np.isin(X.records, tested)))]


PROTOCOL = Protocol(
    citation="Bonner et al., Deep learning-based EEG analysis for sleep apnea detection",
    recipe=bonner,
    claims={
        "tcnn": {"accuracy": 0.845, "sensitivity": 0.555, "specificity": 0.912, "auroc": 0.75},
        # The paper quotes figures for these from other studies, with other data and splits.
        **{system: {} for system in ("barnes", "lda", "svm", "knn", "dense")},
    },
    database="slpdb",
    channels=("eeg",),
    sfreq=250,
    label_rule="the database marks an apnea or hypopnea in the epoch",
    split_rule="slp41 and slp66 to test, slp37 dropped, the other 13 people to train; slp41 and "
    "slp45 have no apnea annotations and count as normal",
    split=_split,
    split_options={"unlabelled_as_normal": True},
)
