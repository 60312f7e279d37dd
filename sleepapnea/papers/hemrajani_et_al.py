"""Hemrajani et al.: SleepNet, on ECG and breathing, in Apnea-ECG."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import check_random_state

from sleepapnea._params import check_choice
from sleepapnea.data.channels import as_list
from sleepapnea.data.index import EpochIndex
from sleepapnea.models.sleepnet import SleepNetBaselineClassifier, SleepNetClassifier
from sleepapnea.papers import adaptation
from sleepapnea.papers.protocol import Folds, Protocol
from sleepapnea.preprocessing.denoising import ICADenoiser, NoiseCanceller
from sleepapnea.preprocessing.epocher import Epocher
from sleepapnea.preprocessing.filters import BandpassFilter
from sleepapnea.preprocessing.scaling import Standardize
from sleepapnea.preprocessing.wavelets import WaveletDenoiser


def sleepnet(
    system: str = "sleepnet",
    *,
    multimodal: bool = False,
    denoise: str | Sequence[str] = (),
    signal: str | None = None,
    small: bool = False,
    random_state: Any = None,
) -> Pipeline:
    """Return SleepNet or one of its baselines. See :doc:`/papers/sleepnet`.

    Parameters
    ----------
    system : str, default="sleepnet"
        Or a baseline: ``"lstm"``, ``"vgg16"``, ``"alexnet"``, ``"alexnet_lstm"``,
        ``"alexnet_gru"``, ``"cnn_lstm"`` or ``"cnn_gru"``.
    multimodal : bool, default=False
        Expect airflow and effort channels beside the ECG, and give them their own filter.
    denoise : list of {"wavelet", "ica", "adaptive"}, default=()
        Add `~sleepapnea.WaveletDenoiser`, `~sleepapnea.ICADenoiser` (which needs `multimodal`) or
        `~sleepapnea.NoiseCanceller` after the `~sleepapnea.Epocher`, in the order given.
    signal : {"heartbeat", "spo2"}, optional
        Return our adaptation of the system to that signal, for epochs of 60 s. See
        :doc:`/guide/real_people`. By default, the system reads the paper's own signal.
    small : bool, default=False
        Shrink the network and its training, for a quick trial.
    random_state : int, optional
        Seeds the network and ICA.

    Returns
    -------
    Pipeline
        For 60 s at 100 Hz.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> list(sa.papers.sleepnet(multimodal=True, denoise=["wavelet"]).named_steps)
    ['ecgfilter', 'breathingfilter', 'standardize', 'epocher', 'wavelet', 'sleepnetclassifier']
    """
    check_choice("system", system, PROTOCOL.claims)
    if signal is not None:
        if multimodal or as_list(denoise):
            raise ValueError(
                f"The adaptation to {signal} reads that signal alone, so it cannot be multimodal "
                "or denoised. Use the plain sleepnet."
            )
        adapted = _adapted(system, signal).set_params(**adaptation.training(small, random_state))
        return make_pipeline(*adaptation.epoch_steps(signal), adapted)
    steps: list[tuple[str, Any]] = [("ecgfilter", BandpassFilter(0.05, 40, channels="ecg"))]
    breathing = ["airflow", "effort"] if multimodal else None
    if multimodal:
        steps.append(("breathingfilter", BandpassFilter(0.1, 15, channels=breathing)))
    steps += [("standardize", Standardize()), ("epocher", Epocher())]
    denoisers = {
        "wavelet": WaveletDenoiser(),
        "ica": ICADenoiser(random_state=random_state),
        "adaptive": NoiseCanceller(breathing),
    }
    for name in as_list(denoise):
        check_choice("denoising step", name, denoisers)
        steps.append((name, denoisers[name]))

    network: Any
    if system == "sleepnet":
        network = SleepNetClassifier(random_state=random_state)
        reduced = {"filters": (8, 16), "kernel_sizes": 7, "pool_sizes": 10, "gru_units": (8, 8)}
    else:
        network = SleepNetBaselineClassifier(architecture=system, random_state=random_state)
        reduced = {"width": 1 / 16, "recurrent_units": 8}
    if small:
        network.set_params(**reduced, dense_units=16, epochs=8, learning_rate=0.003)
    return Pipeline([*steps, (type(network).__name__.lower(), network)])


def _adapted(system: str, signal: str) -> Any:
    if system == "sleepnet":
        return SleepNetClassifier(
            filters=(16, 24),
            kernel_sizes=7,
            pool_sizes=adaptation.pool_sizes(signal, 6),
            padding="same",
            gru_units=(16, 16),
            dense_units=(32, 16),
        )
    width = 1 / 4 if system.startswith("cnn") else 1 / 16
    return SleepNetBaselineClassifier(
        architecture=system, width=width, recurrent_units=16, dense_units=(32, 16)
    )


def _split_minutes(X: EpochIndex, y: np.ndarray, random_state: Any) -> Folds:
    """Split as the paper's text does if `X` has the test records, and else as its Table 3 does."""
    tested = np.isin(X.records, [f"x{number:02}" for number in range(1, 36)])
    if 0 < tested.sum() < len(y):
        return [(np.flatnonzero(~tested), np.flatnonzero(tested))]
    rows = check_random_state(random_state).permutation(len(y))
    train, _, test = np.split(rows, [round(0.7 * len(y)), round(0.79 * len(y))])
    return [(np.sort(train), np.sort(test))]


def _split_records(X: EpochIndex, y: np.ndarray, random_state: Any) -> Folds:
    return list(LeaveOneGroupOut().split(y, y, X.records))


_ACCURACY = {
    "sleepnet": 0.9508,
    "lstm": 0.8782,
    "vgg16": 0.9016,
    "alexnet": 0.898,
    "alexnet_lstm": 0.911,
    "alexnet_gru": 0.9138,
    "cnn_lstm": 0.9154,
    "cnn_gru": 0.9098,
}

PROTOCOL = Protocol(
    citation="Hemrajani et al., Integrating physiological signals for enhanced sleep apnea "
    "diagnosis with SleepNet",
    recipe=sleepnet,
    claims={system: {"accuracy": value} for system, value in _ACCURACY.items()},
    database="apnea-ecg",
    records="learning",
    channels=("ECG",),
    sfreq=100,
    duration=60,
    label_rule="the database's label for the minute",
    split_rule="shuffled minutes, 70:9:21, or the learning set against x01-x35 if those are "
    "loaded; either way, both sides share people",
    split=_split_minutes,
)

MULTIMODAL_PROTOCOL = replace(
    PROTOCOL,
    recipe=partial(sleepnet, multimodal=True),
    claims={system: {} for system in _ACCURACY} | {"sleepnet": {"accuracy": 0.9519}},
    records="breathing",
    channels=("ECG", "Resp A", "Resp N"),
    split_rule="each of the 8 records left out in turn",
    split=_split_records,
)
