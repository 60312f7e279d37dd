"""A damaged file of a home device is read, or refused with a message that names it."""

import os
import random
import shutil
import warnings
from pathlib import Path

import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError

ROUNDS = int(os.environ.get("SLEEPAPNEA_FUZZ", "60"))
DEVICES = Path(__file__).parents[2] / "cases" / "devices"
NAMES = [
    "apple_ecg/*",
    "empatica/BVP.csv",
    "empatica/IBI.csv",
    "localised_header/*",
    "ok/emay.csv",
    "ok/verity_PPI.txt",
    "oscar_details/*",
    "oximeter_binary/*.SpO2",
    "oximeter_binary/*.dat",
    "oximeter_binary/*.vld",
    "polar_ecg/*_ECG.txt",
    "polar_ecg/ecglogger.csv",
    "polar_hrm/*",
    "pulse_sentinel/*",
    "resmed_eve/*",
    "resmed_sessions/*/*_EVE.edf",
    "resmed_sessions/*/*000505_BRP.edf",
    "resmed_spo2/*",
]


@pytest.mark.parametrize("name", NAMES)
def test_mutations(name, tmp_path, mutate, monkeypatch):
    monkeypatch.setattr("sleepapnea.io.limits.MAX_SAMPLES", 10**6)
    [source], rng = DEVICES.glob(name), random.Random(name)
    path = target = tmp_path / source.name
    if "sessions" in name or "IBI" in name:  # Among the other files of its night.
        target = shutil.copytree(source.parent, tmp_path, dirs_exist_ok=True)
    clean = source.read_bytes()
    if source.suffix in (".csv", ".txt"):
        clean = b"".join(clean.splitlines(keepends=True)[:18])
    # Most of a long file is samples, so aim at its header.
    cut, outcomes = 1100 if source.suffix in (".edf", ".SpO2") else len(clean), set()
    for raw in [clean, b"", *(mutate(clean[:cut], rng) + clean[cut:] for _ in range(ROUNDS))]:
        path.write_bytes(raw)
        try:
            with warnings.catch_warnings(action="ignore", category=FileWarning):
                night = sa.read_recording(target, start="2021-03-17 23:58:00")
                for signal in night.signals.values():
                    assert signal.data.shape == (len(signal),)
        except (FormatError, IsADirectoryError) as error:
            assert str(tmp_path) in str(error)
            outcomes.add("refused")
        else:
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
