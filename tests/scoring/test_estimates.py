"""Counts, hours and tables from events and minutes that are given, not detected."""

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.data.annotations import event_table
from sleepapnea.detectors import Detection
from sleepapnea.detectors.uncertainty import estimate_ahi
from sleepapnea.scoring import estimates, tables
from sleepapnea.scoring.measurements import measure

HOUR = sa.Recording("n", duration=3600)


def apneas(*spans):
    return event_table([(*span, "apnea") for span in spans])


def counted(*spans, night=HOUR, seconds=3600, needed=0, **options):
    has_signal = np.arange(night.duration) < seconds
    return estimates.airflow_estimate("Flow", night, has_signal, apneas(*spans), needed, **options)


@pytest.mark.parametrize(
    ("source", "interval"),
    [
        ("airflow", (18, 45)),
        ("cpap", (18, 45)),
        ("oximetry", (16, 49)),
        ("combined", (16, 49)),
        ("heartbeat", (6, 72)),
        ("pipeline", (6, 72)),
    ],
)
def test_an_ahi_of_30_has_the_interval_in_the_model_cards(source, interval):
    assert estimate_ahi(30, 8, source)[1:3] == pytest.approx(interval, abs=0.5)


@pytest.mark.parametrize(("hours", "needed"), [(0.5, 0.5), (3, 1.5), (8, 2)])
def test_an_ahi_needs_half_the_night_from_30_minutes_to_2_hours(hours, needed):
    assert estimates.needed_hours(sa.Recording("n", duration=3600 * hours), None) == needed


@pytest.mark.parametrize(("seconds", "ahi"), [(1740, np.nan), (1800, 2)])
def test_exactly_the_needed_time_is_enough(seconds, ahi):
    np.testing.assert_equal(counted((100, 20), seconds=seconds, needed=0.5).ahi, ahi)


def test_airflow_marks_each_minute_that_an_event_reaches():
    estimate = counted((50, 10), (120.5, 60), (400, 20), seconds=360)
    np.testing.assert_equal(estimate.probability[:7], [1, 0, 1, 1, 0, 0, np.nan])
    assert (estimate.ahi, estimate.hours) == (20, 0.1)


def test_the_top_of_a_lower_bound_counts_every_doubtful_event():
    sure, doubtful = [(100, 20)], [(200, 20), (300, 20)]
    bound = counted(*sure, doubtful=apneas(*doubtful))
    assert (bound.ahi, bound.figures.high) == (1, counted(*sure, *doubtful).figures.high)


@pytest.mark.parametrize(("rem", "expected"), [(30, 4), (29, np.nan)])
def test_an_event_counts_in_the_stage_where_it_starts_if_that_has_15_minutes(rem, expected):
    night = HOUR.replace(stages=["N1", "N2", "N3"] * 20 + ["R"] * rem + ["W"] * (60 - rem))
    by_stage = counted((1799, 20), (1900, 20), (3000, 20), night=night).by_stage
    np.testing.assert_equal(by_stage, {"rem": expected, "nrem": 2})


@pytest.mark.parametrize(("minutes", "hours"), [(20, 1 / 3), (19, 0.5)])
def test_the_preferred_source_needs_two_thirds_of_the_longest_ones_time(minutes, hours):
    chosen = estimates.choose_estimate([counted(seconds=60 * minutes), counted(seconds=1800)])
    assert chosen.hours == pytest.approx(hours)


def test_a_detector_counts_the_minutes_that_are_at_least_half_sleep():
    night = sa.Recording("n", stages=[(0, 60, "N2"), (90, 30, "N2"), (151, 29, "N2")])
    events = apneas((10, 20), (70, 20), (130, 20))
    found = Detection("oximetry", np.zeros(3), np.ones(3, bool), np.array([1, 0.5, 9]), events)
    estimate = estimates.detector_estimate("SpO2", found, night, 0)
    assert (estimate.ahi, estimate.counted.tolist()) == (45, [60, 30, 29])
    assert estimate.events["onset"].tolist() == [10, 70]


def test_an_event_of_20_30_or_60_seconds_is_in_the_longer_group():
    lengths = [19.5, 20, 29.5, 30, 59.5, 60]
    row = tables.event_types(counted(*[(100 * i, n) for i, n in enumerate(lengths)])).loc["all"]
    assert row[["under_20s", "20_to_30s", "30_to_60s", "60s_or_more"]].tolist() == [1, 2, 2, 1]


def test_sleep_indices_worked_by_hand():
    stages = [(600, 300, "W"), (900, 1200, "N2"), (2100, 600, "W"), (2700, 1500, "R")]
    indices = tables.sleep_indices(tables.hypnogram(sa.Recording("n", stages=stages)), None)
    expected = {"sleep_hours": 0.75, "efficiency": 75, "latency_minutes": 5, "W_minutes": 15}
    expected |= {"N1_minutes": 0, "N2_minutes": 20, "N3_minutes": 0, "R_minutes": 25}
    assert {key: indices[key] for key in expected} == expected


def test_no_minute_counts_in_a_night_without_signals():
    minutes = sa.score_night(sa.Recording("n", duration=90)).minutes
    assert minutes[["onset", "usable", "counted_seconds"]].to_numpy().tolist() == [
        [0, False, 0],
        [60, False, 0],
    ]


def test_a_count_over_half_an_hour_has_a_wider_interval():
    # On the scale of sqrt(AHI + 1), 8 is 3. A Poisson count adds (1 / 0.5 h - 1 / 6 h) / 4.
    margin = np.sqrt(1.2**2 + 1.96**2 * 11 / 24)
    figures = counted(*[(100 * i, 20) for i in range(4)], seconds=1800).figures
    expected = 8, (3 - margin) ** 2 - 1, (3 + margin) ** 2 - 1
    assert figures[:3] == pytest.approx(expected, abs=0.05)


def test_a_night_without_an_ahi_has_none_for_its_stages():
    night = HOUR.replace(stages=["N2", "R"] * 60)
    indices = tables.sleep_indices(tables.hypnogram(night), counted(night=night, needed=2))
    assert np.isnan([indices["rem_ahi"], indices["nrem_ahi"]]).all()


def test_a_detectors_probability_is_shown_only_where_it_and_airflow_are_both_usable():
    night = sa.Recording("n", duration=180)
    airflow = counted((70, 20), night=night, seconds=120)
    found = Detection.from_minutes([0.3] * 3, [True, False, True])
    both = [airflow, estimates.detector_estimate("ECG", found, night, 0)]
    minutes = tables.minutes(measure(night, None), airflow, both)
    np.testing.assert_equal(minutes["probability"].to_numpy(), [0.3, 1, np.nan])


def test_an_event_from_airflow_is_listed_once():
    table = tables.events(measure(HOUR, None), apneas((100, 20)), counted((100, 20)))
    assert table[["onset", "source"]].to_numpy().tolist() == [[100, "airflow"]]
