import numpy as np
import pytest
from scipy.io import loadmat
from scipy.ndimage import median_filter

import sleepapnea as sa
from sleepapnea.data.intervals import overlap
from sleepapnea.preprocessing.rr import (
    fibrillation,
    normal_intervals,
    running_quantile,
    sinus_intervals,
)


@pytest.mark.parametrize("length", [1, 2, 3, 7, 40])
def test_the_running_median_is_scipys(length):
    x = np.random.default_rng(0).normal(size=length)
    expected = median_filter(np.pad(x, 12, mode="reflect"), 25)[12:-12]
    np.testing.assert_array_equal(running_quantile(x, 25), expected)


def test_a_missed_beat_is_left_out_or_put_back():
    beats = np.delete(np.arange(0, 40, 0.8), 20)
    assert np.flatnonzero(np.isnan(normal_intervals(beats))).tolist() == [19]
    times, rr = sinus_intervals(beats)
    np.testing.assert_allclose(times, np.arange(0.8, 40, 0.8))
    np.testing.assert_allclose(rr, 0.8)


@pytest.mark.parametrize(
    ("rr", "counts"), [(0.29, False), (0.31, True), (1.99, True), (2.01, False)]
)
def test_normal_intervals_last_from_300_to_2000_ms(rr, counts):
    assert np.isfinite(normal_intervals(rr * np.arange(9))).all() == counts


@pytest.mark.parametrize(("odd", "counts"), [(0.69, False), (0.71, True), (1.31, False)])
def test_a_normal_interval_is_within_30_percent_of_its_neighbours(odd, counts):
    rr = normal_intervals(np.cumsum([0, 1, 1, 1, odd, 1, 1, 1]))
    assert np.isfinite(rr).tolist() == [True] * 3 + [counts] + [True] * 3


@pytest.mark.parametrize(("record", "found"), [(2, 0.99), (4, 0.75), (7, 0.99)])
def test_fibrillation_is_found_where_cardiologists_marked_it(data_dir, record, found):
    file = loadmat(data_dir / f"excerpts/afdb-rr/afdb_{record}.mat")
    beats, marked = file["qrs"].ravel() / 250, file["targetsRR"].ravel() == 1
    seconds, rr = overlap(fibrillation(beats), beats[:-1], beats[1:]), np.diff(beats)
    assert seconds[marked].sum() / rr[marked].sum() > found
    assert seconds[~marked].sum() / rr[~marked].sum() < 0.06


def test_apnea_is_not_taken_for_fibrillation(data_dir):
    nights = sa.datasets.load_slpdb(data_dir / "slpdb", channels=[])
    assert max(np.diff(fibrillation(n.beats)).sum() / n.duration for n in nights) < 0.01


@pytest.mark.parametrize("pattern", [[0.5, 1.1], [0.8, 0.5, 1.1], [0.85, 1.1, 1.25, 1.0, 0.8]])
def test_ectopic_patterns_and_deep_breathing_are_not_fibrillation(pattern):
    assert len(fibrillation(np.cumsum(np.tile(pattern, 200)))) == 0
