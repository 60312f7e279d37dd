"""The summary and the report claim no more for an AHI than how it was counted."""

import numpy as np
import pytest

import sleepapnea as sa

TIME = np.arange(0, 7200, 0.25)
MASK_ON = 3600


@pytest.fixture(scope="module")
def split_night():
    """An hour with 30 apneas on a cannula, then an hour with 2 on CPAP."""
    starts = np.r_[np.arange(50, MASK_ON, 120), 4500, 6000]
    lag = TIME[:, None] - starts
    flow = np.sin(TIME * np.pi / 2) * ~((lag >= 0) & (lag < 20)).any(axis=1)
    spo2 = 96 - np.interp(lag[::4], [15, 38, 50], [0, 6, 0]).sum(axis=1)
    signals = {
        "Nasal Pressure": sa.Signal(flow * (TIME < MASK_ON), 4),
        "CPAP Flow": sa.Signal(flow * (TIME >= MASK_ON), 4),
        "SpO2": sa.Signal(spo2, 1),
    }
    return sa.Recording("split", signals)


@pytest.mark.parametrize("channels", [["Nasal Pressure", "CPAP Flow"], None])
def test_the_residual_ahi_of_a_split_night_counts_only_the_time_on_cpap(split_night, channels):
    score = sa.score_night(split_night.pick(channels) if channels else split_night, min_hours=0.5)
    assert score.on_cpap
    assert (score.ahi, score.hours) == pytest.approx((2, 1), abs=0.1)
    assert "only 1.0 h, between 1:00 and 1:59" in score.summary()


def test_untreated_time_gives_no_ahi_under_treatment(split_night):
    for options in [{"model": "oximetry"}, {"channels": {"nasal_pressure": "Nasal Pressure"}}]:
        score = sa.score_night(split_night, min_hours=0.5, **options)
        assert np.isnan(score.ahi)
        assert score.reason.count("may be untreated") == 1


def test_each_part_of_a_split_night_can_be_scored(split_night):
    before, after = (sa.score_night(split_night.crop(t, t + 3600)) for t in (0, MASK_ON))
    assert (before.ahi, before.on_cpap) == (pytest.approx(30, abs=1), False)
    assert (after.ahi, after.on_cpap) == (pytest.approx(2, abs=0.1), True)
    assert "split night" not in after.summary()


def test_a_detector_with_other_labels_is_noted_and_labels_are_never_ignored(split_night):
    night = split_night.pick("SpO2")
    assert (
        "apnea-ecg" in sa.score_night(night, sa.load_pretrained("oximetry", "apnea-ecg")).summary()
    )
    with pytest.raises(ValueError, match="give it to load_pretrained"):
        sa.score_night(night, sa.load_pretrained("oximetry"), labels="apnea-ecg")


def test_the_rule_of_4_points_is_not_claimed_without_airflow(split_night):
    score = sa.score_night(split_night.pick("SpO2"), hypopnea_rule="acceptable")
    assert "applies only to airflow" in score.summary()


def test_events_from_heartbeats_have_the_rate_of_the_ahi_and_no_lengths(tmp_path):
    score = sa.score_night(sa.datasets.simulate_cohort(1, channels=[], ahi=40)[0])
    [row] = score.to_dict()["event_types"]
    assert row["count"] == (score.events["source"] == "detector").sum() > 0
    assert (row["per_hour"], row["mean_seconds"], row["under_20s"]) == (score.ahi, None, None)
    score.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Apnea or hypopnea at " in page
    assert ">nan<" not in page
