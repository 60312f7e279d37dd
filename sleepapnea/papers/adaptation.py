"""What the recipes share when they are adapted to heartbeats or SpO2.

No paper used these inputs. The adaptation is ours, and :doc:`/guide/real_people` measures it.
"""

from typing import Any

from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import PowerTransformer

from sleepapnea._params import check_choice
from sleepapnea.features.spectral import WelchBandPower
from sleepapnea.papers.fluctuations import Fluctuations
from sleepapnea.preprocessing.epocher import Epocher
from sleepapnea.preprocessing.tachogram import Tachogram

SIGNALS = ("heartbeat", "spo2")

#: Seconds of context on each side of a minute. The heart shows apnea as a run of cycles, and SpO2
#: shows each event. With the minute, that makes 180 and 60 samples.
_CONTEXT = {"heartbeat": 330, "spo2": 90}

#: Five bands in Hz, in place of the five EEG rhythms. Apneas repeat at 0.01 to 0.04 Hz.
_BANDS = [(0, 0.0125), (0.0125, 0.025), (0.025, 0.0375), (0.0375, 0.0625), (0.0625, 0.12)]


def whole_night_steps(signal: str) -> list[Any]:
    """Return the steps that turn a night's beats or SpO2 into `Fluctuations`."""
    check_choice("signal", signal, [None, *SIGNALS])
    tachogram = [Tachogram(amplitude=False)] if signal == "heartbeat" else []
    return [*tachogram, Fluctuations(signal)]


def epoch_steps(signal: str) -> list[Any]:
    """Return the steps that give each minute with its context, for a network."""
    return [*whole_night_steps(signal), Epocher(context=_CONTEXT[signal], duration=60)]


def pool_sizes(signal: str, *later: int) -> tuple[int, ...]:
    """Return a first pooling that leaves 60 time steps of either signal, and then `later` ones."""
    return (3 if signal == "heartbeat" else 1, *later)


def band_power_steps(signal: str) -> list[Any]:
    """Return the steps that give the classical systems their five bands of each channel, scaled."""
    epocher = Epocher(context=min(_CONTEXT.get(signal, 0), 150), duration=60)
    powers = WelchBandPower(_BANDS, window=200, log=True)
    # Minutes of unchanging SpO2 have no power, and would be far outliers of a plain scaling.
    return [*whole_night_steps(signal), epocher, powers, SimpleImputer(), PowerTransformer()]


def at_two_scales(*steps: Any) -> FeatureUnion:
    """Return features of the 3 minutes around each minute, and of the 9 minutes around it."""
    return FeatureUnion(
        [
            (name, make_pipeline(Epocher(context=context, duration=60), *map(clone, steps)))
            for name, context in [("near", 60), ("wide", 240)]
        ]
    )


def training(small: bool, random_state: Any) -> dict[str, Any]:
    """Return how every adapted network is trained.

    The schedule is fixed, because early stopping on a few held-out people is mostly chance.
    """
    return {
        "epochs": 2 if small else 10,
        "batch_size": 128,
        "learning_rate": 0.008,
        "schedule": "cosine",
        "weight_decay": 0.2,
        "augmentation": {"stretch": 0.2, "gain": 0.3, "mixup": 0.4},
        "class_weight": None,
        "early_stopping": False,
        "threshold": 0.5,
        "random_state": random_state,
    }
