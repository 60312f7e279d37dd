from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sleepapnea as sa
from sleepapnea.scoring import event_scores, scored_ahi, severity
from sleepapnea.scoring.severity_classes import verdict


def apneas(*spans):
    return [(onset, duration, "apnea") for onset, duration in spans]


def test_severity_changes_at_5_15_and_30():
    classes = [severity(ahi) for ahi in (0, 4.99, 5, 14.99, 15, 29.99, 30, np.nan)]
    assert classes == ["normal", "normal", "mild", "mild", "moderate", "moderate", "severe", None]
    with pytest.raises(ValueError, match="cannot be -1"):
        severity(-1)


def test_only_apneas_and_hypopneas_count():
    events = [(100 * i, 15, kind) for i, kind in enumerate(sa.data.EVENT_KINDS)]
    assert scored_ahi(sa.Recording("night", events=events, duration=1800)) == 10


def test_wake_and_unscored_time_leave_both_the_count_and_the_hours():
    events = apneas((100, 15), (1790, 20), (2000, 0), (3000, 15))
    night = sa.Recording("night", events=events, stages=["W"] * 60 + ["N1"] * 60)
    assert scored_ahi(night) == 6
    assert scored_ahi(night.replace(unscored=[(2700, np.inf)])) == 8
    assert scored_ahi(night.replace(stages=["unknown"] * 120)) == 4
    assert np.isnan(scored_ahi(night.replace(stages=["W"] * 120)))


def test_labels_are_not_events_and_no_events_is_not_unscored():
    night = sa.Recording("night", labels=[(0, 60, "apnea")], duration=3600)
    assert np.isnan(scored_ahi(night))
    assert scored_ahi(night.replace(events=[])) == 0


def test_a_second_prediction_of_an_event_is_false():
    scores = event_scores(apneas((10, 30)), apneas((10, 10), (25, 10)))
    assert (scores["precision"], scores["recall"], scores["f1"]) == (0.5, 1, pytest.approx(2 / 3))


def test_the_best_overlap_gives_way_if_that_makes_more_pairs():
    assert event_scores(apneas((0, 20), (22, 10)), apneas((0, 2), (3, 20)))["n_matched"] == 2


def test_touching_is_not_overlapping_but_an_instant_can_lie_within():
    assert event_scores(apneas((0, 10)), apneas((10, 10)))["n_matched"] == 0
    assert event_scores(apneas((5, 0)), apneas((0, 10)))["n_matched"] == 1


def test_min_iou_same_kind_and_kinds():
    true, predicted = [(0, 20, "apnea"), (50, 9, "arousal")], [(10, 20, "hypopnea")]
    assert event_scores(true, predicted, min_iou=1 / 3)["f1"] == 1
    assert event_scores(true, predicted, min_iou=0.34)["f1"] == 0
    assert event_scores(true, predicted, same_kind=True)["f1"] == 0
    assert event_scores(true, predicted, kinds="arousal")["n_predicted"] == 0


def test_no_events_give_nan_only_where_nothing_can_be_said():
    scores = event_scores(apneas((0, 10)), [])
    assert np.isnan(scores["precision"])
    assert (scores["recall"], scores["f1"]) == (0, 0)
    with pytest.raises(ValueError, match="nobody scored"):
        event_scores(None, [])


SPANS = st.lists(st.tuples(st.integers(0, 60), st.integers(1, 25)), max_size=5)


@given(SPANS, SPANS)
def test_the_pairs_are_as_many_as_trying_every_pairing_gives(a, b):
    few, many = sorted([a, b], key=len)
    most = max(
        sum(p < q + e and q < p + d for (p, d), (q, e) in zip(few, order, strict=True))
        for order in permutations(many, len(few))
    )
    assert event_scores(apneas(*a), apneas(*b))["n_matched"] == most


@pytest.mark.parametrize("lag", [-5, 5])
def test_the_overlap_of_a_pair_does_not_depend_on_the_time_of_night(lag):
    true, predicted = apneas((5000, 20)), apneas((5000 + lag, 20))  # They share 15 of 25 s.
    assert [event_scores(true, predicted, min_iou=x)["n_matched"] for x in (0.6, 0.61)] == [1, 0]
    assert event_scores(true, true, min_iou=1)["n_matched"] == 1


def test_an_instant_just_before_an_event_does_not_match_it():
    assert event_scores(apneas((9.5, 0)), apneas((10, 10)))["n_matched"] == 0


@pytest.mark.parametrize("chances", [(0, 0.7, 0.3, 0), (0, 0.5, 0.3, 0.2)])
def test_a_class_needs_over_70_percent_and_a_range_at_least_80(chances):
    names = "normal", "mild", "moderate", "severe"
    assert verdict(dict(zip(names, chances, strict=True))) == "mild to moderate"
