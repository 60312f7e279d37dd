import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import sleepapnea as sa
from sleepapnea.preprocessing.spo2 import clean_spo2


def clean(data, sfreq=1):
    signal = sa.Signal(data, sfreq)
    return clean_spo2(signal, signal.duration)


@pytest.fixture(scope="module")
def severe():
    night = sa.datasets.simulate_cohort(1, 4 * 3600, channels=["SpO2"], ahi=45)[0]
    return clean_spo2(night.signals["spo2"], night.duration).values


UPSAMPLERS = {
    "held": lambda t, at, values: values[np.searchsorted(at, t, "right") - 1],
    "lines": np.interp,
    "rounded lines": lambda t, at, values: np.interp(t, at, values).round(),
    "spline": lambda t, at, values: CubicSpline(at, values)(t),
    "empty between": lambda t, at, values: pd.Series(values, at).reindex(t).to_numpy(),
}


@pytest.mark.parametrize("how", UPSAMPLERS)
@pytest.mark.parametrize(("seconds", "too_slow"), [(4, False), (15, False), (30, True), (60, True)])
def test_upsampling_does_not_hide_slow_readings(severe, how, seconds, too_slow):
    time = np.arange(len(severe))
    spo2 = clean(UPSAMPLERS[how](time, time[::seconds], severe[::seconds]))
    assert spo2.is_too_slow == too_slow
    assert spo2.usable.mean() == pytest.approx(0 if too_slow else 1, abs=0.02)
    if too_slow or how in ("held", "empty between"):
        assert spo2.interval == pytest.approx(seconds, rel=0.15)


@pytest.mark.parametrize("sfreq", [1 / 60, 1, 8])
def test_a_reading_a_minute_at_any_stored_rate(severe, sfreq):
    assert clean(np.repeat(severe[::60], round(60 * sfreq)), sfreq).interval == 60


def test_spot_checks_cannot_be_scored(severe):
    assert clean(np.repeat(severe[::900], 900)).is_too_slow


def test_only_the_slow_part_of_a_night_is_unusable(severe):
    usable = clean(np.r_[severe[:5400], np.repeat(severe[5400::60], 60)]).usable
    assert usable[:4500].mean() > 0.98
    assert usable[5400:].mean() < 0.02


def test_values_held_for_uneven_times(severe):
    lengths = np.random.default_rng(0).integers(45, 200, len(severe[::60]))
    assert clean(np.repeat(severe[::60], lengths)).is_too_slow


@pytest.mark.parametrize("period", [40, 60, 600])
def test_a_smooth_wave_is_not_taken_for_an_interpolated_one(period):
    wave = 94 + 3 * np.sin(2 * np.pi * np.arange(7200) / period)
    assert not clean(wave).is_too_slow
    assert not clean(wave.round()).is_too_slow


@pytest.mark.parametrize("dropout", [3, 60])
@pytest.mark.parametrize("seconds", [1, 4])
def test_a_lock_on_ramp_is_no_nadir(seconds, dropout):
    spo2 = [96] * 100 + [0] * dropout + [85, 87, 90, 92, 94] + [96] * 100
    values = clean(spo2, 1 / seconds).values
    assert np.nanmin(values) == 96
    assert np.isfinite(values).sum() == 200 * seconds


def test_a_ramp_at_the_start_of_the_night():
    assert np.nanmin(clean([80, 83, 85, 87, 90, 92, 94] + [96] * 100).values) == 96


def test_a_real_desaturation_around_or_after_a_dropout_stays():
    dip = np.interp(np.arange(300), [100, 120, 130], [96, 86, 96])
    for start, stop in [(116, 120), (40, 100)]:
        spo2 = dip.copy()
        spo2[start:stop] = 0
        assert np.nanmin(clean(spo2).values) == 86


def test_analogue_levels_become_whole_again():
    true = np.repeat(np.tile([94, 93, 92, 91, 90, 89, 90, 91, 92, 93], 20), 3)
    levels = {89: 88.69, 90: 89.87, 91: 90.67, 92: 91.86, 93: 92.64, 94: 93.83}
    stored = np.vectorize(levels.get)(true) + np.random.default_rng(0).normal(0, 0.04, len(true))
    np.testing.assert_array_equal(clean(stored).values, true)


def test_tenths_of_a_point_are_kept():
    spo2 = np.round(94 + 3 * np.sin(np.arange(3600) / 9), 1)
    np.testing.assert_array_equal(clean(spo2).values, spo2)


def test_time_below_90_on_ucddb(data_dir):
    table = pd.read_csv(data_dir / "excerpts/ucddb-spo2/ucddb020.csv", index_col="t_s")
    spo2 = clean(table["spo2"].reindex(range(table.index[-1] + 1)))
    stored, rounded = np.sum(table["spo2"] < 90), np.sum(table["spo2"].round() < 90)
    assert np.sum(spo2.values < 90) == pytest.approx(rounded, rel=0.02)
    assert stored > 1.9 * rounded
    assert spo2.interval == 1


@pytest.mark.parametrize(("points", "seconds", "nadir"), [(4, 9, 92), (5, 9, 96), (5, 10, 91)])
def test_a_spike_jumps_over_4_points_for_under_10_seconds(points, seconds, nadir):
    assert np.nanmin(clean([96] * 99 + [96 - points] * seconds + [96] * 99).values) == nadir


@pytest.mark.parametrize(
    ("low", "seconds", "nadir"), [(94, 5, 94), (93, 5, 96), (93, 40, 96), (93, 50, 93)]
)
def test_a_ramp_starts_3_points_below_the_median_of_90_seconds(low, seconds, nadir):
    spo2 = [96] * 99 + [0] * 30 + [low] * seconds + [96] * 200
    assert np.nanmin(clean(spo2).values) == nadir


@pytest.mark.parametrize(("low", "seconds", "nadir"), [(88, 59, 88), (87, 59, 96), (87, 60, 87)])
def test_a_loose_probe_reads_over_8_points_low_for_under_a_minute(low, seconds, nadir):
    assert np.nanmin(clean([96] * 600 + [0] * 30 + [low] * seconds + [0] * 30).values) == nadir
