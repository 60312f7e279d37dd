import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.features.excursion import RATE, _is_noise, measure_breathing

TIME = np.arange(3600 * RATE) / RATE


@pytest.mark.parametrize(("seconds", "lost"), [(290, False), (310, True)])
def test_a_sensor_is_lost_without_a_rhythm_for_most_of_10_minutes(seconds, lost):
    has_rhythm = np.abs(TIME - 1800) > seconds / 2
    assert _is_noise(np.ones(len(TIME)), has_rhythm).any() == lost


@pytest.mark.parametrize(("largest", "lost"), [(2.9, True), (3.1, False)])
def test_breaths_that_wax_and_wane_threefold_are_not_noise(largest, lost):
    excursion = np.where(TIME % 60 < 30, 1, largest)
    assert set(_is_noise(excursion, np.zeros(len(TIME), bool))) == {lost}


@pytest.mark.parametrize("sfreq", [25, 100])
def test_the_excursion_is_from_peak_to_trough_without_snoring(sfreq):
    time = np.arange(600 * sfreq + 1) / sfreq
    flow = np.cos(2 * np.pi * time / 4) + np.sin(2 * np.pi * 10.4 * time)
    breathing = measure_breathing(sa.Signal(flow, sfreq), 600)
    # Each window loses its own trend, which takes up to a quarter from the range of a sine.
    assert 1.4 < breathing.excursion[40:-40].min() <= breathing.excursion[40:-40].max() < 2
    np.testing.assert_allclose(breathing.wave[4:-4], np.cos(np.pi * TIME[4:2396] / 2), atol=0.25)


@pytest.mark.parametrize(("seconds", "lost"), [(170, 0), (190, 190)])
def test_a_silence_of_over_3_minutes_is_not_usable_time(seconds, lost):
    flow = np.where(np.abs(TIME - 1800) < seconds / 2, 0, np.sin(np.pi * TIME / 2))
    assert np.sum(~measure_breathing(sa.Signal(flow, RATE), 3600).usable) == pytest.approx(
        lost, abs=2
    )


def test_a_loose_sensor_is_lost_from_start_to_end():
    flow = np.sin(np.pi * np.arange(72000) / 20)
    flow[18000:36000] = np.random.default_rng(0).normal(0, 0.2, 18000)
    lost = np.flatnonzero(~measure_breathing(sa.Signal(flow, 10), 7200).usable)
    assert [lost[0], lost[-1], len(lost)] == pytest.approx([1800, 3600, 1800], abs=90)
