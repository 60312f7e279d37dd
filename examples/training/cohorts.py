"""The training nights, each read once into what training and calibration need.

Beside the databases' own folders, the root holds a folder ``excerpts`` with these:

- ``ucddb-beats/ucddb002.npz`` and so on: ``beats_s``, in seconds from the record's start.
- ``ucddb-spo2/ucddb020.csv`` and ``apnea-ecg-breathing/a01r.npz`` and so on: ``t_s`` and ``spo2``,
  at 1 Hz.
- ``shenzhen-spo2/07_SpO2.csv``, whose last column is SpO2 at 1 Hz, and ``07_events.csv``, with
  ``onset`` and ``duration`` in seconds; and the same for night 11.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from figures import Truth, is_labelled, truth_of

import sleepapnea as sa
from sleepapnea.detectors import traces
from sleepapnea.detectors.usable import read_signal

#: Scored events over hours of sleep. The tables of these excerpts have no stages.
SHENZHEN_AHI = {"07": 8.7, "11": 28.7}


@dataclass
class Prepared:
    """A night's annotations and signals."""

    truth: Truth
    #: The `Reading` of "heartbeat" and of "oximetry", where the night has them.
    readings: dict
    #: `traces.desaturation`, or None without SpO2.
    falls: np.ndarray | None


def load_nights(root):
    """Return every labelled night under `root`. Apnea-ECG's test set is never read."""
    root, excerpts = Path(root), Path(root) / "excerpts"
    apnea_ecg = sa.datasets.load_apnea_ecg(root / "apnea-ecg", records="learning", channels=[])
    ucddb = sa.datasets.load_ucddb(root / "ucddb", channels=[])
    nights = [
        *(with_excerpts(night, excerpts) for night in apnea_ecg + ucddb),
        *sa.datasets.load_slpdb(root / "slpdb", channels=[]),
        *sa.datasets.load_hugcdn_oxi(root / "hugcdn2014-oxi"),
        *(shenzhen(excerpts / "shenzhen-spo2", name) for name in SHENZHEN_AHI),
    ]
    has_signal = [night for night in nights if night.signals or night.beats is not None]
    return [prepare(night) for night in has_signal if is_labelled(night)]


def with_excerpts(night, excerpts):
    """Add the beats or the SpO2 that a folder of excerpts has for a night."""
    if (file := excerpts / "ucddb-beats" / f"{night.name}.npz").is_file():
        with np.load(file) as arrays:
            night = night.replace(beats=arrays["beats_s"][arrays["beats_s"] < night.duration])
    if (file := excerpts / "apnea-ecg-breathing" / f"{night.name}r.npz").is_file():
        with np.load(file) as arrays:
            night = with_spo2(night, arrays)
    if (file := excerpts / "ucddb-spo2" / f"{night.name}.csv").is_file():
        night = with_spo2(night, pd.read_csv(file))
    return night


def with_spo2(night, table):
    seconds = np.asarray(table["t_s"], int)
    spo2 = np.full(seconds.max() + 1, np.nan)
    spo2[seconds] = table["spo2"]
    return night.replace(signals={"SpO2": sa.Signal(spo2, 1, "%")})


def shenzhen(folder, name):
    spo2 = pd.read_csv(folder / f"{name}_SpO2.csv", na_values="-").iloc[:, -1].to_numpy(float)
    events = pd.read_csv(folder / f"{name}_events.csv")
    return sa.Recording(
        f"shenzhen{name}",
        {"SpO2": sa.Signal(spo2, 1, "%")},
        events=events[["onset", "duration"]].assign(kind="apnea"),
        metadata={"database": "shenzhen", "ahi": SHENZHEN_AHI[name]},
    )


def prepare(night):
    readings, falls = {}, None
    if night.beats is not None:
        readings["heartbeat"] = read_signal(night, "heartbeat")
    if night.signals:
        spo2 = night.signals["SpO2"]
        night = night.replace(signals={"SpO2": sa.Signal(spo2.data, spo2.sfreq)})  # Read it once.
        readings["oximetry"], falls = read_signal(night, "oximetry"), traces.desaturation(night)
    return Prepared(truth_of(night), readings, falls)


def assign_folds(nights, n_folds):
    """Deal each database's people out in order of name, which spreads its grades of severity."""
    folds = {}
    for name in {night.truth.database for night in nights}:
        people = sorted({night.truth.person for night in nights if night.truth.database == name})
        folds |= {person: i % n_folds for i, person in enumerate(people)}
    return folds
