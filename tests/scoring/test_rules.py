"""One test for each rule, on breathing whose events are known by construction."""

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.scoring import detect_breathing_events

ONSET = 300


def wave(*changes, sfreq=10, period=4, duration=900):
    """Return breathing that is scaled by `gain` in each (start, stop, gain)."""
    time = np.arange(duration * sfreq) / sfreq
    size = np.ones(len(time))
    for start, stop, gain in changes:
        size[(time >= start) & (time < stop)] = gain
    return sa.Signal(size * np.sin(2 * np.pi * time / period), sfreq)


def fall(gain, seconds=20, **options):
    return wave((ONSET, ONSET + seconds, gain), **options)


def dip(points, start=ONSET + 15):
    times = [start, start + 20, start + 30]
    return sa.Signal(np.interp(np.arange(900), times, [96, 96 - points, 96]), 1)


def detect(flow, *, rule="recommended", events=None, stages=None, **signals):
    night = sa.Recording("night", {"Airflow": flow, **signals}, events=events, stages=stages)
    return detect_breathing_events(night, hypopnea_rule=rule)


def kinds(*args, **options):
    return detect(*args, **options)["kind"].tolist()


def test_steady_breathing_has_no_events_even_with_a_desaturation():
    assert kinds(wave(), SpO2=dip(5)) == []


@pytest.mark.parametrize(("left", "expected"), [(0.08, "apnea"), (0.12, "hypopnea")])
def test_apnea_is_a_fall_of_90_percent(left, expected):
    assert kinds(fall(left), SpO2=dip(5)) == [expected]


@pytest.mark.parametrize(("seconds", "expected"), [(8, []), (10, ["apnea"]), (120, ["apnea"])])
def test_apnea_lasts_10_seconds(seconds, expected):
    assert kinds(fall(0, seconds)) == expected


def test_apnea_needs_no_desaturation():
    assert kinds(fall(0), SpO2=dip(0)) == ["apnea"]


def test_obstructive_apnea_has_effort_throughout():
    assert kinds(fall(0), Thorax=fall(0.5), Abdomen=fall(1.3)) == ["obstructive_apnea"]


def test_effort_in_one_belt_is_enough():
    assert kinds(fall(0), Thorax=fall(0), Abdomen=wave()) == ["obstructive_apnea"]


def test_central_apnea_has_no_effort():
    assert kinds(fall(0), Thorax=fall(0.03), Abdomen=fall(0)) == ["central_apnea"]


def test_mixed_apnea_has_no_effort_at_first():
    assert kinds(fall(0, 24), Thorax=fall(0, 12), Abdomen=fall(0, 12)) == ["mixed_apnea"]


def test_effort_that_stops_midway_is_not_mixed():
    belt = wave((ONSET + 12, ONSET + 24, 0))
    assert kinds(fall(0, 24), Thorax=belt) == ["obstructive_apnea"]


def test_a_dead_belt_does_not_make_an_apnea_central():
    assert kinds(fall(0), Thorax=wave((0, 900, 0))) == ["apnea"]


@pytest.mark.parametrize(("left", "expected"), [(0.67, ["hypopnea"]), (0.73, [])])
def test_hypopnea_is_a_fall_of_30_percent(left, expected):
    assert kinds(fall(left), SpO2=dip(5)) == expected


@pytest.mark.parametrize(("seconds", "expected"), [(8, []), (10, ["hypopnea"])])
def test_hypopnea_lasts_10_seconds(seconds, expected):
    assert kinds(fall(0.5, seconds), SpO2=dip(5)) == expected


@pytest.mark.parametrize(("points", "expected"), [(3, ["hypopnea"]), (2, [])])
def test_hypopnea_needs_a_desaturation_of_3_points(points, expected):
    assert kinds(fall(0.5), SpO2=dip(points)) == expected


@pytest.mark.parametrize(("lag", "expected"), [(27, ["hypopnea"]), (33, [])])
def test_the_desaturation_starts_within_30_seconds_of_the_hypopneas_end(lag, expected):
    assert kinds(fall(0.5), SpO2=dip(5, ONSET + 20 + lag)) == expected


@pytest.mark.parametrize(("lead", "expected"), [(4, ["hypopnea"]), (7, [])])
def test_the_desaturation_starts_at_most_5_seconds_before_the_hypopnea(lead, expected):
    assert kinds(fall(0.5), SpO2=dip(5, ONSET - lead)) == expected


def test_one_desaturation_confirms_one_event():
    flow = wave((ONSET - 28, ONSET - 12, 0.5), (ONSET, ONSET + 20, 0))
    assert kinds(flow, SpO2=dip(5, ONSET + 10)) == ["apnea"]


@pytest.mark.parametrize(("delay", "expected"), [(3.5, ["hypopnea"]), (7, [])])
def test_an_arousal_can_stand_for_the_desaturation(delay, expected):
    assert kinds(fall(0.5), events=[(ONSET + 20 + delay, 5, "arousal")]) == expected


@pytest.mark.parametrize(("points", "expected"), [(4, ["hypopnea"]), (3, [])])
def test_the_acceptable_rule_needs_4_points_and_ignores_arousals(points, expected):
    arousal = [(ONSET + 21, 5, "arousal")]
    assert kinds(fall(0.5), SpO2=dip(points), events=arousal, rule="acceptable") == expected


def test_a_hypopnea_that_is_partly_an_apnea_is_one_apnea():
    events = detect(wave((ONSET, ONSET + 40, 0.5), (ONSET + 16, ONSET + 32, 0)), SpO2=dip(5))
    assert events["kind"].tolist() == ["apnea"]
    assert events["duration"][0] == pytest.approx(40, abs=2)


@pytest.mark.parametrize("wiring", [1, -1])
@pytest.mark.parametrize(("gain", "label"), [(-0.6, "obstructive hypopnea"), (0.6, "hypopnea")])
def test_a_hypopnea_with_new_paradox_is_obstructive(gain, label, wiring):
    abdomen = sa.Signal(wiring * wave().data, 10)
    events = detect(fall(0.5), SpO2=dip(5), Thorax=fall(gain), Abdomen=abdomen)
    assert events["label"].tolist() == [label]


@pytest.mark.parametrize(("awake", "expected"), [(11, []), (10, ["apnea"])])
def test_an_event_counts_if_part_of_it_is_in_sleep(awake, expected):
    stages = ["W"] * awake + ["N2"] * (30 - awake)
    assert kinds(wave((ONSET - 12, ONSET + 8, 0)), stages=stages) == expected


def test_the_baseline_is_the_two_minutes_before():
    quieter = wave((100, 900, 0.05), (600, 620, 0))
    assert detect(quieter)["onset"].tolist() == pytest.approx([600], abs=2)


def test_back_to_back_apneas_are_measured_against_the_largest_breaths():
    flow = wave(*[(start, start + 36, 0.05) for start in range(120, 840, 48)])
    assert kinds(flow) == ["apnea"] * 15


@pytest.mark.parametrize("lost", [0, np.nan])
def test_a_lost_sensor_is_not_an_apnea(lost):
    assert kinds(fall(lost, 300)) == []


@pytest.mark.parametrize(("seconds", "expected"), [(170, ["apnea"]), (190, [])])
def test_no_breathing_for_over_3_minutes_is_a_lost_sensor(seconds, expected):
    assert kinds(fall(0, seconds)) == expected


@pytest.mark.parametrize(("ago", "expected"), [(40, ["hypopnea"]), (80, [])])
def test_a_new_level_of_breathing_is_the_baseline_once_it_fills_half_of_2_minutes(ago, expected):
    # Breaths go from 1 to 0.8, and later to 0.62: under 70% of the old level, but not of the new.
    flow = wave((ONSET - ago, 900, 0.8), (ONSET, ONSET + 12, 0.62))
    assert kinds(flow, SpO2=dip(5)) == expected


@pytest.mark.parametrize(("left", "kind"), [(0.08, "central_apnea"), (0.13, "obstructive_apnea")])
def test_effort_is_a_tenth_of_a_quiet_breath(left, kind):
    assert kinds(fall(0), Thorax=fall(left)) == [kind]


@pytest.mark.parametrize(("between", "count"), [(0.2, 1), (0.3, 2)])
def test_a_breath_of_a_quarter_of_the_baseline_parts_two_apneas(between, count):
    flow = wave((ONSET, ONSET + 52, 0), (ONSET + 20, ONSET + 32, between))
    assert kinds(flow) == ["apnea"] * count


def test_quiet_breaths_after_deep_ones_are_not_part_of_the_next_apnea():
    cycles = [((t, t + 12, 2), (t + 36, t + 60, 0)) for t in range(120, 840, 60)]
    events = detect(wave(*[change for cycle in cycles for change in cycle]))
    assert events["duration"].tolist() == pytest.approx([24] * 12, abs=4)


def test_an_apnea_counts_even_if_breathing_stays_shallow_after_it():
    events = detect(wave((ONSET, 900, 0.5), (ONSET, ONSET + 20, 0)))
    assert events["duration"].tolist() == pytest.approx([20], abs=2)


def test_a_short_gap_is_not_an_apnea():
    assert kinds(fall(np.nan, 20)) == []


@pytest.mark.parametrize("sfreq", [1, 8, 25, 128])
@pytest.mark.parametrize("period", [3, 4, 6])
def test_timing_holds_at_any_rate_and_pace(sfreq, period):
    events = detect(fall(0, 24, sfreq=sfreq, period=period))
    [(onset, duration)] = events[["onset", "duration"]].to_numpy()
    assert (onset, onset + duration) == pytest.approx((ONSET, ONSET + 24), abs=period / 2)


@pytest.mark.parametrize("gain", [1e-6, -3e4])
def test_unit_sign_offset_and_drift_do_not_matter(gain):
    flow = fall(0).data
    assert kinds(sa.Signal(gain * (flow + 50 + np.arange(len(flow)) / 200), 10)) == ["apnea"]


@pytest.mark.parametrize("sfreq", [1, 25])
@pytest.mark.parametrize("size", [0, 1])
def test_a_flat_or_noisy_channel_is_an_error_not_a_healthy_night(size, sfreq):
    noise = size * np.random.default_rng(0).normal(size=3600 * sfreq)
    with pytest.raises(ValueError, match="shows no breathing"):
        detect(sa.Signal(noise, sfreq))


def test_a_channel_of_unknown_name_can_be_given_its_role():
    night = sa.Recording("night", {"Aux 1": fall(0)})
    with pytest.raises(ValueError, match=r"no airflow channel.*Aux 1"):
        detect_breathing_events(night)
    assert len(detect_breathing_events(night, channels={"airflow": "Aux 1"})) == 1


def test_an_unknown_rule_lists_the_choices():
    with pytest.raises(ValueError, match="recommended"):
        detect(wave(), rule="1999")


def two_sensors(pressure, thermal, names=("Nasal Pressure", "Thermistor"), **options):
    """Return the kinds of event, which must not depend on the order of the channels."""
    signals = [*zip(names, (pressure, thermal), strict=True), ("SpO2", dip(5))]
    first, second = (
        detect_breathing_events(sa.Recording("n", dict(order)), **options)["kind"].tolist()
        for order in (signals, signals[::-1])
    )
    assert first == second
    return first


@pytest.mark.parametrize(
    ("pressure", "thermal", "expected"),
    [
        (0.5, 1, ["hypopnea"]),  # The thermal sensor misses it.
        (0, 1, ["hypopnea"]),  # The mouth takes over.
        (0, 0, ["apnea"]),
        (0.3, 0, ["apnea"]),
        (1, 0.5, []),
    ],
)
@pytest.mark.parametrize(
    "names", [("Nasal Pressure", "Thermistor"), ("PTAF", "Airflow"), ("Flow", "Therm")]
)
def test_apneas_are_thermal_and_hypopneas_nasal_pressure(pressure, thermal, expected, names):
    assert two_sensors(fall(pressure), fall(thermal), names) == expected


@pytest.mark.parametrize("names", [("Flow 1", "Flow 2"), ("Flow 2", "Flow 1")])
def test_of_two_unnamed_sensors_the_more_sensitive_is_nasal_pressure(names):
    assert two_sensors(fall(0.5), wave(), names) == ["hypopnea"]


@pytest.mark.parametrize("lost", [(0, 900, 0), (100, 500, np.nan)])
def test_where_one_sensor_is_lost_the_other_serves_for_both(lost):
    assert two_sensors(fall(0), wave(lost)) == ["apnea"]
    assert two_sensors(wave(lost), fall(0.5)) == ["hypopnea"]


def test_the_sensors_can_be_named():
    signals = fall(0.5), wave(), ("A", "B")
    assert two_sensors(*signals, channels={"nasal_pressure": "A", "thermal": "B"}) == ["hypopnea"]
    assert two_sensors(*signals, channels={"nasal_pressure": "B", "thermal": "A"}) == []
    assert two_sensors(fall(0), wave(), channels={"airflow": "Nasal Pressure"}) == ["apnea"]
    with pytest.raises(ValueError, match="either the one, or the two"):
        two_sensors(*signals, channels={"airflow": "A", "thermal": "B"})


def test_an_apnea_late_in_a_long_hypopnea_is_not_counted_again():
    events = detect(wave((ONSET, ONSET + 100, 0.6), (ONSET + 76, ONSET + 100, 0)))
    assert events["duration"].tolist() == pytest.approx([100], abs=3)


def test_the_shallow_ends_of_a_hypopnea_belong_to_it():
    events = detect(wave((ONSET, ONSET + 44, 0.62), (ONSET + 8, ONSET + 36, 0.2)), SpO2=dip(5))
    [(onset, duration)] = events[["onset", "duration"]].to_numpy()
    assert (onset, onset + duration) == pytest.approx((ONSET, ONSET + 44), abs=2)


def test_one_breath_of_effort_at_the_start_makes_an_apnea_obstructive():
    belt = wave((ONSET + 4, ONSET + 16, 0))
    assert kinds(fall(0, 28), Thorax=belt) == ["obstructive_apnea"]


def test_the_units_of_two_sensors_and_of_the_belts_do_not_matter():
    def small(signal):
        return sa.Signal(1e-4 * signal.data, signal.sfreq)

    assert two_sensors(small(fall(0)), small(wave())) == ["hypopnea"]
    events = detect(fall(0.5), SpO2=dip(5), Thorax=small(fall(-0.6)), Abdomen=small(wave()))
    assert events["label"].tolist() == ["obstructive hypopnea"]


@pytest.mark.parametrize(("sfreq", "period"), [(1, 2.5), (10, 1.6), (10, 8)])
def test_fast_and_slow_breathing_in_a_night_that_ends_within_a_minute(sfreq, period):
    assert kinds(fall(0, 24, sfreq=sfreq, period=period, duration=910)) == ["apnea"]


def test_an_arousal_counts_from_5_seconds_before_a_fall_to_5_seconds_after():
    [(onset, duration)] = detect(fall(0.5), SpO2=dip(5))[["onset", "duration"]].to_numpy()
    times = onset - 5.1, onset - 5, onset + duration + 5, onset + duration + 5.1
    assert [len(kinds(fall(0.5), events=[(t, 3, "arousal")])) for t in times] == [0, 1, 1, 0]


def test_a_gap_in_a_belt_does_not_make_an_apnea_central():
    assert kinds(fall(0), Thorax=fall(np.nan)) == ["apnea"]


def test_belts_that_stand_still_show_no_paradox():
    belt = wave((ONSET - 4, ONSET + 24, 0))
    assert detect(fall(0.5), SpO2=dip(5), Thorax=belt, Abdomen=belt)["label"][0] == "hypopnea"


def test_two_apneas_that_one_shallow_breath_parts_each_have_their_own_type():
    flow = wave((ONSET, ONSET + 52, 0), (ONSET + 20, ONSET + 32, 0.4))
    assert kinds(flow, Thorax=fall(0, 20)) == ["central_apnea", "obstructive_apnea"]
