import numpy as np
import pytest
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d

import sleepapnea as sa
from sleepapnea.detectors import traces
from sleepapnea.detectors.usable import read_signal, usable_minutes
from sleepapnea.preprocessing.rr import sinus_intervals


def cycling_rr(n=3000):
    return 0.9 + 0.08 * np.sin(np.arange(n) / 8) + 0.01 * np.sin(np.arange(n) * 1.5)


def heartbeat(beats, duration=None):
    return read_signal(sa.Recording("night", beats=beats, duration=duration), "heartbeat")


def oximetry(spo2, sfreq=1):
    return read_signal(sa.Recording("night", {"SpO2": sa.Signal(spo2, sfreq)}), "oximetry")


def dips(seconds):
    return np.interp(seconds % 60, [10, 35, 45], [96, 89, 96])


def test_smooth_is_scipys_gaussian_filter():
    x = np.random.default_rng(0).normal(size=200)
    np.testing.assert_allclose(traces.smooth(x, 3), gaussian_filter1d(x, 3))


def test_missed_beats_are_put_back():
    beats = np.cumsum(cycling_rr())
    missed = np.r_[100:2000:7, 101:2000:21]
    times, _ = sinus_intervals(np.delete(beats, missed))
    np.testing.assert_allclose(times, beats[1:], atol=0.03)


def test_a_deep_slowing_is_not_taken_for_missed_beats():
    rr = np.tile(np.r_[np.full(30, 0.7), np.linspace(0.7, 1.45, 12), np.linspace(1.45, 0.7, 9)], 30)
    times, kept = sinus_intervals(np.cumsum(rr))
    assert np.isin(times, np.cumsum(rr)).all()
    assert kept.max() == pytest.approx(1.45)


@pytest.mark.parametrize("early", [np.r_[100:2000:50], np.r_[100:2000:2]], ids=["lone", "bigeminy"])
def test_premature_beats_leave_little_mark(early):
    beats = np.cumsum(cycling_rr())
    moved = beats.copy()
    moved[early] -= 0.3
    assert np.abs(heartbeat(moved).values[:, 0] - heartbeat(beats).values[:, 0]).max() < 0.04


def test_a_gap_spoils_only_its_own_minutes():
    beats = np.cumsum(cycling_rr())
    trace = heartbeat(beats[(beats < 600) | (beats > 780)], duration=1800)
    assert np.flatnonzero(~trace.usable).tolist() == [10, 11, 12]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.uniform(0.4, 1.4, 3000),
        lambda rng: 0.3 + rng.exponential(0.5, 3000),
        lambda rng: rng.lognormal(-0.3, 0.22, 3000),
        lambda rng: np.diff(np.round(np.arange(3000) * 0.857, 2)),
    ],
    ids=["uniform", "random", "irregular", "paced"],
)
def test_beats_that_are_not_sinus_rhythm_are_unusable(draw):
    assert heartbeat(np.cumsum(draw(np.random.default_rng(0)))).usable.mean() < 0.1


@pytest.mark.parametrize("sfreq", [0.25, 1, 50])
def test_noisy_spo2_is_unusable(sfreq):
    noise = np.random.default_rng(0).uniform(70, 100, int(3600 * sfreq))
    assert oximetry(noise, sfreq).usable.mean() < 0.1


def test_frozen_spo2_is_unusable_but_a_steady_half_hour_is_not():
    assert not oximetry(np.full(3 * 3600, 97)).usable.any()
    assert oximetry(np.r_[np.full(1800, 96), dips(np.arange(600))]).usable.all()


@pytest.mark.parametrize("code", [0, 127, np.nan, np.inf])
def test_dropouts_are_not_desaturations(code):
    spo2 = np.full(600, 96.0)
    spo2[120:240], spo2[400], spo2[500:502] = code, code, 70
    trace = oximetry(spo2)
    assert np.abs(trace.values[:, :4]).max() < 1e-6
    assert np.flatnonzero(~trace.usable).tolist() == [2, 3]


def test_desaturation_target_by_hand():
    spo2 = np.r_[np.full(200, 96), np.full(30, 93.5), np.full(70, 96), np.zeros(60)]
    night = sa.Recording("night", {"SpO2": sa.Signal(spo2, 1)})
    np.testing.assert_allclose(
        traces.desaturation(night)[[85, 200, 265, 315]], [0, 0.5, 0, np.nan], atol=1e-4
    )


def test_a_usable_minute_has_42_valid_seconds_and_a_partial_one_the_same_share():
    valid = np.r_[np.arange(60) < 42, np.arange(60) < 41, np.arange(10) < 7]
    assert usable_minutes(valid).tolist() == [True, False, True]


def test_spo2_once_a_minute_is_unusable_even_if_it_is_held():
    readings = np.random.default_rng(0).integers(88, 98, 120).astype(float)
    assert not oximetry(readings, 1 / 60).usable.any()
    assert not oximetry(np.repeat(readings, 60)).usable.any()


@pytest.mark.parametrize(("record", "most"), [("afdb_2", 0.02), ("afdb_4", 0.25), ("afdb_7", 0.02)])
def test_real_atrial_fibrillation_is_unusable(data_dir, record, most):
    file = loadmat(data_dir / "excerpts" / "afdb-rr" / f"{record}.mat")
    beats, marked = file["qrs"].ravel() / 250, file["targetsRR"].ravel()
    usable = heartbeat(beats).usable
    middles = 60 * np.arange(len(usable)) + 30
    fibrillating = np.interp(middles, beats[: len(marked)], marked[: len(beats)]) > 0.5
    assert usable[fibrillating].mean() < most
    assert usable[~fibrillating].mean() > 0.6
