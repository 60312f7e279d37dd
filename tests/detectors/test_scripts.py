"""The scripts in examples/training, short of training."""

import importlib
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sleepapnea as sa

SCRIPTS = Path(__file__).parents[2] / "examples" / "training"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


@pytest.fixture(scope="module")
def night():
    return sa.datasets.simulate_cohort(1, duration=3600, channels=["SpO2"], ahi=30)[0]


@pytest.mark.parametrize("signal", ["heartbeat", "oximetry"])
def test_a_written_detector_gives_what_was_measured(script, night, signal, tmp_path):
    calibrate, rng = script("calibrate"), np.random.default_rng(0)
    weights = sa.load_pretrained(signal).networks_[0]

    for layer, size in [("heads", 5), ("spare", 4)]:
        weights[f"{layer}.kernel"] = rng.integers(-8, 8, (48, size)) / 64
        weights[f"{layer}.bias"] = np.zeros(size)
    calibration = (0.5, 0.75), np.array([0.2, 1, 0.4])
    arrays = calibrate.as_arrays(signal, [weights], [calibration] * 3, [70] * 3, ["simulated"])
    np.savez(tmp_path / "new.npz", **arrays)

    held_out = calibrate.HeldOut(script("cohorts").prepare(night), signal, [weights])
    for labels in ("aasm", "apnea-ecg"):
        measured = held_out.detect(labels, *calibration)
        shipped = sa.load_pretrained(signal, labels, weights=tmp_path / "new.npz").detect(night)
        np.testing.assert_allclose(shipped.probability, measured.probability, atol=0.005)
        assert shipped.estimate().ahi == pytest.approx(measured.estimate().ahi, rel=0.02)


def test_the_targets_of_timed_events_by_hand(script):
    events = [(600, 20, "hypopnea"), (700, 30, "obstructive_apnea"), (900, 10, "rera")]
    night = sa.Recording("night", beats=np.arange(1200.0), events=events, duration=1200)
    targets = script("targets")
    found = targets.training_night(script("cohorts").prepare(night), "heartbeat")
    minutes, counts = found.targets[:, targets.HEADS.index("events")], found.targets[:, -1]
    assert np.flatnonzero(np.diff(minutes)).tolist() == [570, 649, 670, 759]
    assert counts.sum() / 5 == pytest.approx(2)
    assert (counts[:700].argmax(), 700 + counts[700:].argmax()) == (620, 730)
    assert not found.weights[:, targets.HEADS.index("apnea-ecg")].any()


def test_a_scored_event_is_matched_once(script):
    found = pd.DataFrame({"onset": [0, 12, 40, 60], "duration": 10})
    scored = pd.DataFrame({"onset": [5, 50, 65], "duration": 10})
    assert script("figures").matched(found, scored).tolist() == [True, False, False, True]


def test_the_scoring_script(script, data_dir, monkeypatch, capsys):
    """These are training records, so this shows only that weights and traces still match."""
    arguments = ["heartbeat", "apnea-ecg", str(data_dir / "apnea-ecg"), "--records", "a05", "c01"]
    monkeypatch.setattr(sys, "argv", ["score_detector.py", *arguments, "--labels", "apnea-ecg"])
    runpy.run_path(str(SCRIPTS / "score_detector.py"), run_name="__main__")
    minutes = capsys.readouterr().out.partition("\nMinutes\n")[2].splitlines()
    figures = dict(zip(minutes[0].split(), minutes[1].split()[2:], strict=True))
    assert float(figures["accuracy"]) > 0.88
