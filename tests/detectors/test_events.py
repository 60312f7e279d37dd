import numpy as np
import pandas as pd
import pytest

import sleepapnea as sa
from sleepapnea.detectors import Detection
from sleepapnea.detectors.detection import combine
from sleepapnea.detectors.events import heartbeat_candidates


def dipping(depths, **kwargs):
    """A dip starts at 100 s of every 300 s."""
    shape = np.interp(np.arange(300), [100, 123, 134], [0, 1, 0])
    spo2 = 96 - np.outer(depths, shape).ravel()
    return sa.Recording("night", {"SpO2": sa.Signal(spo2, 1)}, **kwargs)


def detection(source, probability, usable, expected, onsets=()):
    events = pd.DataFrame({"onset": onsets, "duration": 10.0, "kind": "apnea", "probability": 1.0})
    return Detection(source, *map(np.array, (probability, usable, expected)), events)


def test_peaks_of_the_event_rate_by_hand():
    counts = np.full(40, 1e-9)
    counts[9:12], counts[14:16] = [0.2, 0.4, 0.2], [0.3, 0.2]  # Bins of 5 s.
    found = heartbeat_candidates(counts).query("evidence > -10")
    np.testing.assert_allclose(np.exp(found["evidence"]), [0.8, 0.5])
    np.testing.assert_allclose(found["onset"] + found["duration"], [52.5, 74.5])
    np.testing.assert_allclose(found["duration"], [20, 0.6 * 22])


def test_the_default_ahi_from_spo2_is_the_odi():
    night = dipping([3, 2, 8, 0, 4, 4] * 2)
    found = sa.load_pretrained("oximetry").detect(night)
    assert found.estimate().ahi == pytest.approx(8)
    assert sa.scoring.oximetry_indices(night)["odi3"] == pytest.approx(8)
    assert found.events["onset"].tolist()[:3] == [82, 682, 1282]


def test_no_event_is_listed_in_wake_or_counted_outside_the_given_minutes():
    night = dipping([5, 5, 5, 5], stages=["W"] * 10 + ["N2"] * 30)
    found = sa.load_pretrained("oximetry").detect(night)
    assert found.events["onset"].tolist() == [382, 682, 982]
    assert found.estimate(np.arange(20) < 3).ahi == pytest.approx(20)


@pytest.mark.parametrize("name", ["heartbeat", "oximetry"])
@pytest.mark.parametrize("labels", ["aasm", "apnea-ecg", "hugcdn-oxi"])
def test_the_ahi_is_the_expected_count_of_events_per_hour(name, labels):
    night = sa.datasets.simulate_cohort(1, duration=3600, channels=["SpO2"], ahi=30)[0]
    # Its dips are of 3 to 6 points, and two of the labels leave shallow ones out.
    spo2 = night.signals["SpO2"]
    deeper = sa.Signal(2 * spo2.data - np.median(spo2.data), spo2.sfreq)
    night = night.replace(signals={"SpO2": deeper}, stages=None)
    detector = sa.load_pretrained(name, labels)
    found, every = detector.detect(night), detector.predict_events(night, min_probability=0)
    hours = found.usable.sum() / 60
    assert found.estimate().ahi == pytest.approx(every["probability"].sum() / hours)
    pd.testing.assert_frame_equal(found.events, detector.predict_events(night))
    ends = (every["onset"] + every["duration"]).to_numpy()
    assert (every["duration"] > 0).all()
    assert (np.r_[0, ends] <= np.r_[every["onset"], 3600] + 1e-9).all()
    assert len(night.replace(events=found.events).events) == len(found.events) > 5


def test_combining_by_hand():
    heart = detection("heartbeat", [8 / 9, 0.3, 0.3], [True, True, False], [1, 2, 3], [5, 70])
    oxygen = detection("oximetry", [0.5, 0.9, 0.9], [True, False, True], [0, 9, 1], [20, 130])
    both = combine(heart, oxygen)
    np.testing.assert_allclose(both.probability, [2 / 3, 0.3, 0.9])  # Odds of 8 ** (1/3).
    np.testing.assert_allclose(both.expected, [0.25, 2, 1])
    assert both.usable.all()
    assert both.events["onset"].tolist() == [20, 70, 130]


def test_a_combined_night_without_spo2_has_the_uncertainty_of_heartbeats():
    heart = detection("heartbeat", [0.1] * 400, [True] * 400, [0.05] * 400)
    oxygen = detection("oximetry", [0.1] * 400, [False] * 400, [0] * 400)
    assert combine(heart, oxygen).estimate() == heart.estimate()


def test_bad_input():
    detector = sa.load_pretrained("oximetry")
    with pytest.raises(TypeError, match="one Recording at a time"):
        detector.predict_events([dipping([3])])
    with pytest.raises(ValueError, match="min_probability"):
        detector.predict_events(dipping([3]), min_probability=50)
    with pytest.raises(ValueError, match="each of the 5 minutes"):
        detector.detect(dipping([3])).estimate([True])


def test_a_dip_of_2_points_counts_in_part_only_between_sparse_readings():
    night, detector = dipping([2.5, 6] * 6), sa.load_pretrained("oximetry")
    sparse = sa.Recording("night", {"SpO2": sa.Signal(night.signals["SpO2"].data[::15], 1 / 15)})
    assert detector.detect(night).estimate().ahi == pytest.approx(6)
    assert detector.detect(sparse).estimate().ahi == pytest.approx(9)


def test_labels_that_ignore_shallow_dips_cannot_rule_out_apnea():
    night = dipping([0.5] * 72)
    default, other = (
        sa.load_pretrained("oximetry", labels).detect(night).estimate().severity_probabilities
        for labels in ("aasm", "hugcdn-oxi")
    )
    assert other["normal"] < 0.7 < default["normal"]
