import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.scoring import detect_desaturations, oximetry_indices


def dips(*depths, baseline=96):
    """Return an hour at 1 Hz with a 30 s triangle of each depth, one every 5 minutes."""
    spo2 = np.full(3600, float(baseline))
    for i, depth in enumerate(depths):
        spo2 -= np.interp(np.arange(3600) - 300 * i, [100, 120, 130], [0, depth, 0])
    return spo2


def night(spo2, sfreq=1, **fields):
    return sa.Recording("night", {"SpO2": sa.Signal(spo2, sfreq)}, **fields)


def test_indices_worked_by_hand():
    indices = oximetry_indices(night(dips(2, 3, 4, 10)))
    assert (indices["odi3"], indices["odi4"], indices["nadir"]) == (3, 2, 86)
    # The dip to 86 is under 90 from 12 s after its onset until 24 s.
    assert indices["t90_minutes"] == pytest.approx(11 / 60)
    assert indices["t90_percent"] == pytest.approx(100 * 11 / 3600)
    assert indices["t88_minutes"] == pytest.approx(5 / 60)
    assert indices["t88_percent"] == pytest.approx(100 * 5 / 3600)
    assert indices["mean"] == pytest.approx(96 - (2 + 3 + 4 + 10) * 15 / 3600)
    assert indices["desaturation_area"] == pytest.approx((3 + 4 + 10) * 15 / 60, rel=0.02)
    assert indices["hypoxic_burden"] == indices["desaturation_area"]
    assert (indices["hours"], indices["time_basis"]) == (1, "recording")
    assert np.isnan(indices["event_hypoxic_burden"])


def test_event_burden_takes_shallow_dips_after_events_and_no_others():
    events = [(85, 20, "hypopnea"), (385, 20, "apnea"), (685, 20, "rera")]
    indices = oximetry_indices(night(dips(2, 6, 8, 8), events=events))
    assert indices["event_hypoxic_burden"] == pytest.approx((2 + 6) * 15 / 60)
    assert oximetry_indices(night(dips(8)), events=[])["event_hypoxic_burden"] == 0


def test_event_burden_counts_no_dip_twice():
    spo2 = np.interp(np.arange(3600) % 40, [5, 25, 35], [96, 90, 96])
    events = [(start, 20, "apnea") for start in range(30, 3560, 40)]
    burden = oximetry_indices(night(spo2, events=events))["event_hypoxic_burden"]
    assert burden == pytest.approx(len(events) * 6 * 15 / 60, rel=0.02)


@pytest.mark.parametrize("sfreq", [0.25, 1, 3, 12.5, 200])
@pytest.mark.parametrize("scale", [1, 0.01])
def test_any_rate_in_whole_percent_or_as_a_fraction(sfreq, scale):
    spo2 = np.round(np.interp(np.arange(3600 * sfreq) / sfreq, np.arange(3600), dips(2, 3, 5, 10)))
    indices = oximetry_indices(night(scale * spo2, sfreq))
    assert (indices["odi3"], indices["odi4"], indices["hours"]) == (3, 2, 1)


def test_the_rounding_of_a_16_bit_file_loses_no_dip_and_adds_no_time_below_90():
    indices = oximetry_indices(night(dips(2.998, baseline=92.997)))
    assert (indices["odi3"], indices["t90_minutes"]) == (1, 0)


@pytest.mark.parametrize("code", [0, 127, -1, np.nan, np.inf])
def test_a_dropout_is_no_desaturation_and_leaves_the_hours(code):
    spo2 = dips(5)
    spo2[1800:] = spo2[1000:1003] = code
    indices = oximetry_indices(night(spo2))
    assert indices["hours"] == pytest.approx(1797 / 3600)
    assert (indices["odi3"], indices["nadir"]) == (pytest.approx(3600 / 1797), 91)


def test_a_spike_is_neither_a_desaturation_nor_the_nadir():
    spo2 = dips()
    spo2[500:506] = 70
    indices = oximetry_indices(night(spo2))
    assert (indices["odi3"], indices["nadir"], indices["t90_minutes"]) == (0, 96, 0)


def test_a_brief_dropout_does_not_split_a_dip():
    spo2 = dips(8)
    spo2[112:116] = 0
    assert detect_desaturations(night(spo2))["depth"].tolist() == [8]


def test_slow_drift_is_no_desaturation():
    spo2 = 93 + 3 * np.sin(2 * np.pi * np.arange(3600) / 600)
    assert detect_desaturations(night(spo2)).empty


def test_dips_that_never_fully_recover_each_count():
    spo2 = np.interp(np.arange(400), [50, 70, 80, 100, 110, 130, 150], [96, 90, 93, 87, 90, 84, 96])
    assert detect_desaturations(night(spo2))["nadir"].tolist() == [90, 87, 84]


def test_drop_sets_the_least_depth():
    found = [len(detect_desaturations(night(dips(2, 3, 4)), drop=drop)) for drop in (2, 3, 4, 5)]
    assert found == [3, 2, 1, 0]


def test_with_stages_only_sleep_counts():
    indices = oximetry_indices(night(dips(10, 0, 0, 0, 0, 0, 5), stages=["W"] * 60 + ["R"] * 60))
    assert (indices["odi3"], indices["nadir"], indices["time_basis"]) == (2, 91, "sleep")


def test_a_dead_oximeter_gives_nan_not_zero():
    indices = oximetry_indices(night(np.zeros(3600), events=[(100, 20, "apnea")]))
    assert (indices.pop("hours"), indices.pop("time_basis")) == (0, "recording")
    assert np.isnan(list(indices.values())).all()


def test_a_stuck_oximeter_is_not_a_healthy_night():
    assert np.isnan(oximetry_indices(night(np.full(7200, 97)))["odi3"])


def test_the_signal_is_not_changed():
    spo2 = dips(5) / 100
    spo2[10] = 0
    before = spo2.copy()
    oximetry_indices(night(spo2))
    np.testing.assert_array_equal(spo2, before)


def shape(times, values):
    return detect_desaturations(night(np.interp(np.arange(900), times, values)))


@pytest.mark.parametrize(("seconds", "count"), [(42, 1), (48, 0)])
def test_some_part_of_a_fall_covers_3_points_in_45_seconds(seconds, count):
    assert len(shape([100, 100 + seconds, 200], [96, 93, 96])) == count


def test_depth_counts_from_at_most_120_seconds_before_the_nadir():
    assert shape([100, 300, 320], [98, 78, 98])["depth"].tolist() == pytest.approx([12])


@pytest.mark.parametrize(("seconds", "count"), [(4, 0), (5, 1)])
def test_a_desaturation_spends_5_seconds_in_its_lower_half(seconds, count):
    assert len(shape([99, 100, 99 + seconds, 100 + seconds], [96, 92, 92, 96])) == count


@pytest.mark.parametrize(("recovery", "count"), [(1.5, 1), (2, 2)])
def test_a_recovery_of_2_points_parts_two_desaturations(recovery, count):
    assert len(shape([100, 120, 130, 150, 170], [96, 91, 91 + recovery, 87, 96])) == count


@pytest.mark.parametrize(("seconds", "count"), [(10, 1), (11, 0)])
def test_a_desaturation_spans_a_dropout_of_up_to_10_seconds(seconds, count):
    spo2 = np.interp(np.arange(900), [100, 120, 140, 150], [96, 91, 91, 96])
    spo2[125 : 125 + seconds] = 0
    assert len(detect_desaturations(night(spo2))) == count


@pytest.mark.parametrize(("before", "baseline"), [(90, 98), (110, 96)])
def test_the_baseline_of_hypoxic_burden_is_the_peak_of_100_seconds(before, baseline):
    spo2 = dips(0, 6)
    spo2[405 - before - 5 : 405 - before] = 98
    burden = oximetry_indices(night(spo2, events=[(385, 20, "apnea")]))["event_hypoxic_burden"]
    # A peak in reach also opens the window, which ends at the recovery 116 s later.
    assert burden == pytest.approx((6 * 15 + (baseline - 96) * 116) / 60)


def test_a_reading_a_minute_gives_a_mean_but_no_desaturations():
    slow = night(np.tile([96, 93, 89, 94], 60), 1 / 60)
    indices = oximetry_indices(slow)
    assert (indices["mean"], indices["t90_percent"], indices["reading_interval"]) == (93, 25, 60)
    assert np.isnan([indices[key] for key in ("odi3", "odi4", "desaturation_area")]).all()
    with pytest.raises(ValueError, match="only every 60 s"):
        detect_desaturations(slow)


def test_each_dip_is_measured_from_its_own_peak_to_within_a_point_of_recovery():
    found = shape([50, 70, 80, 100, 110, 130, 142], [96, 90, 94, 87, 91, 85, 97])
    assert found["onset"].tolist() == [50, 80, 110]
    assert found["depth"].tolist() == [6, 7, 6]
    assert found["duration"].tolist() == [28, 28, 25]  # Until 93%, 90% and 90%.


def test_an_event_may_end_with_the_night():
    events = [(85, 20, "apnea"), (3590, 20, "apnea")]
    burden = oximetry_indices(night(dips(6), events=events))["event_hypoxic_burden"]
    assert burden == pytest.approx(6 * 15 / 60)


@pytest.mark.parametrize(("changes", "interval"), [(11, 1), (12, 30)])
def test_12_changes_on_a_clock_show_the_time_between_readings(changes, interval):
    held = np.repeat(96 - 3 * (np.arange(changes + 1) % 2), 30)
    assert oximetry_indices(night(held))["reading_interval"] == interval
