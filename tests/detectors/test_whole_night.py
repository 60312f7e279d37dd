"""A detector used on its own agrees with `score_night`, also where a night gets no score."""

import numpy as np
import pytest
from scipy.io import loadmat

import sleepapnea as sa


def dipping(every=1, **kwargs):
    """Return an hour with a dip of 6 points every 5 minutes."""
    spo2 = np.interp(np.arange(0, 3600, every) % 300, [100, 123, 134], [96, 90, 96])
    return sa.Recording("night", {"SpO2": sa.Signal(spo2, 1 / every)}, **kwargs)


def test_the_ahi_is_per_hour_of_sleep():
    night = dipping(stages=["W"] * 40 + ["N2"] * 80)
    spo2 = np.r_[np.full(1200, 96), night.signals["SpO2"].data[1200:]]
    night = night.replace(signals={"SpO2": sa.Signal(spo2, 1)})
    found = sa.load_pretrained("oximetry").detect(night)
    assert found.estimate().ahi == pytest.approx(12) == sa.score_night(night).ahi
    assert found.estimate(np.ones(60, bool)).ahi == pytest.approx(8)


def test_half_a_night_of_fibrillation_gives_no_ahi():
    rng = np.random.default_rng(0)
    sinus = 1 + 0.03 * np.sin(np.arange(1800) * 1.5) + 0.02 * np.sin(np.arange(1800) / 9)
    night = sa.Recording("night", beats=np.cumsum(np.r_[sinus, rng.uniform(0.4, 1.1, 2000)]))
    detector = sa.load_pretrained("heartbeat")
    found = detector.detect(night)
    assert found.usable.mean() > 0.5
    assert np.isnan(found.estimate().ahi)
    with pytest.warns(UserWarning, match="atrial fibrillation"):
        detector.predict_events(night)


@pytest.mark.parametrize(("record", "has_ahi"), [(2, True), (4, True), (7, False)])
def test_real_fibrillation_is_noted(data_dir, record, has_ahi):
    beats = loadmat(data_dir / f"excerpts/afdb-rr/afdb_{record}.mat")["qrs"].ravel() / 250
    score = sa.score_night(sa.Recording("afdb", beats=np.sort(beats)))
    assert "atrial fibrillation" in score.summary()
    assert np.isfinite(score.ahi) == has_ahi
    assert score.verdict != "normal"


def test_an_empty_list_of_events_from_an_unusable_signal_warns():
    detector = sa.load_pretrained("oximetry")
    with pytest.warns(UserWarning, match="only 0 of its 60 minutes.*every 60 s"):
        assert detector.predict_events(dipping(every=60)).empty
    with pytest.warns(UserWarning, match="Check the signal"):
        detector.predict_events(sa.Recording("off", {"SpO2": sa.Signal(np.zeros(600), 1)}))


def test_slow_drift_between_sparse_readings_is_no_certain_event():
    # 3.6 points in 72 s, so no 45 s cover 3 points.
    spo2 = np.interp(np.arange(0, 3600, 6) % 300, [96, 168, 186], [96, 92.4, 96])
    night = sa.Recording("night", {"SpO2": sa.Signal(spo2, 1 / 6)})
    assert sa.scoring.oximetry_indices(night)["odi3"] == 0
    assert sa.load_pretrained("oximetry").detect(night).estimate().ahi == pytest.approx(12 * 6 / 30)


def test_new_labels_load_their_own_weights():
    changed = sa.load_pretrained("oximetry", "hugcdn-oxi").set_params(labels="aasm")
    assert changed.detect(dipping()).estimate().ahi == pytest.approx(12)
    assert not hasattr(sa.detectors.Detector().set_params(name="oximetry"), "networks_")
