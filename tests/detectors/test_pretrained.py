import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict

import sleepapnea as sa
from sleepapnea.detectors.pretrained import WEIGHTS

SCRIPTS = Path(__file__).parents[2] / "examples" / "training"


@pytest.fixture(scope="module", params=["heartbeat", "oximetry"])
def detector(request):
    return sa.load_pretrained(request.param)


@pytest.fixture(scope="module")
def night():
    return sa.datasets.simulate_cohort(1, duration=3630, channels=["SpO2", "ECG"], ahi=25)[0]


def with_spo2(night, data, sfreq):
    return night.replace(signals={"SpO2": sa.Signal(data, sfreq)})


def test_a_row_for_each_minute_however_it_is_asked_for(detector, night):
    proba = detector.predict_proba(night)
    assert proba.shape == (61, 2)
    np.testing.assert_allclose(proba.sum(axis=1), 1)
    X = sa.EpochIndex.from_recordings([night.crop(0, 600), night], 60)
    np.testing.assert_array_equal(detector.predict_proba(X[[40, 3, 12]])[[0, 2]], proba[[30, 2]])
    np.testing.assert_array_equal(detector.predict(night), proba[:, 1] > 0.5)


@pytest.mark.parametrize("duration", [0.5, 3, 61, 600])
@pytest.mark.parametrize("spo2", [np.nan, 0, 97])
def test_short_and_dead_nights_give_finite_probabilities(detector, duration, spo2):
    signal = sa.Signal(np.full(int(duration * 2), spo2), 2)
    beats = np.arange(0, duration) if spo2 == 97 else []
    night = sa.Recording("night", {"SpO2": signal}, beats=beats)
    proba = detector.predict_proba(night)
    assert proba.shape == (np.ceil(duration / 60), 2)
    assert np.isfinite(proba).all()
    detection = detector.detect(night)
    assert len(detection.expected) == len(proba)
    assert detection.events.empty
    if spo2 != 97:
        assert np.isnan(detection.estimate().ahi)
        assert np.isnan(detector.estimate_ahi(proba[:, 1], detector.usable(night))).all()


def test_a_night_without_the_signal_is_an_error(detector):
    night = sa.Recording("night", {"EEG": sa.Signal(np.zeros(6000), 100)})
    with pytest.raises(ValueError, match=r"(?i)night.*(ecg|spo2)"):
        detector.predict_proba(night)


def test_raw_ecg_gives_what_its_beats_give(night):
    detector = sa.load_pretrained("heartbeat")
    from_ecg = detector.predict_proba(night.replace(beats=None))
    assert np.abs(from_ecg - detector.predict_proba(night)).mean() < 0.03


def test_spo2_at_any_rate_and_as_a_fraction(night):
    detector, spo2 = sa.load_pretrained("oximetry"), night.signals["SpO2"].data
    expected = detector.predict_proba(night)
    for same in (with_spo2(night, np.repeat(spo2, 8), 8), with_spo2(night, spo2 / 100, 1)):
        np.testing.assert_allclose(detector.predict_proba(same), expected, atol=1e-3)
    slow = detector.predict_proba(with_spo2(night, spo2[1::3], 1 / 3))
    assert np.abs(slow - expected).mean() < 0.05


def test_ahi_ignores_unusable_minutes_and_is_less_sure_of_a_short_night(detector):
    probability = np.r_[np.full(60, 0.6), np.full(420, np.nan)]
    ahi, low, high = detector.estimate_ahi(probability, np.isfinite(probability))
    whole = detector.estimate_ahi(np.full(480, 0.6), np.ones(480, bool))
    assert ahi == pytest.approx(whole[0])
    assert 0 <= low < whole[1] < ahi < whole[2] < high
    with pytest.raises(ValueError, match="one value for each minute"):
        detector.estimate_ahi(np.zeros((5, 2)), np.ones(5, bool))


def test_weights_are_small_plain_arrays():
    assert sum(file.stat().st_size for file in WEIGHTS.iterdir()) < 5e6
    with np.load(WEIGHTS / "heartbeat.npz", allow_pickle=False) as arrays:
        assert arrays["0/mix0.kernel"].shape == (144, 48)


def test_unknown_names_and_damaged_or_wrong_weights(tmp_path):
    with pytest.raises(ValueError, match="heartbeat"):
        sa.load_pretrained("eeg")
    with pytest.raises(ValueError, match="apnea-ecg"):
        sa.load_pretrained("heartbeat", labels="ucddb")
    (tmp_path / "cut.npz").write_bytes((WEIGHTS / "oximetry.npz").read_bytes()[:5000])
    with pytest.raises(ValueError, match=r"cut\.npz is damaged"):
        sa.load_pretrained("oximetry", weights=tmp_path / "cut.npz")
    with pytest.raises(ValueError, match="it reads oximetry"):
        sa.load_pretrained("heartbeat", weights=WEIGHTS / "oximetry.npz")


def test_it_is_an_ordinary_classifier(detector, night, tmp_path):
    nights = sa.datasets.simulate_cohort(2, duration=1800, channels=["SpO2"], ahi=25)
    X, y, groups = sa.make_epochs(nights, duration=60)
    expected = detector.predict_proba(X)
    folded = cross_val_predict(
        detector, X, y, groups=groups, cv=GroupKFold(2), method="predict_proba"
    )
    np.testing.assert_array_equal(folded, expected)
    scorer = sa.evaluation.make_scorers()["accuracy"]
    assert scorer(detector, X, y) == np.mean((expected[:, 1] > 0.5) == y)
    result = sa.evaluation.evaluate(detector, X, y, groups=groups, cv=GroupKFold(2))
    assert result.pooled["accuracy"] == pytest.approx(scorer(detector, X, y))

    sa.save(detector, tmp_path / "detector.sleepapnea")
    copy = sa.load(tmp_path / "detector.sleepapnea")
    np.testing.assert_array_equal(copy.predict_proba(X), expected)
    pd.testing.assert_frame_equal(copy.predict_events(night), detector.predict_events(night))
    with pytest.raises(ValueError, match="predicts 0 or 1"):
        clone(detector).fit(X, np.where(y, "yes", "no"))


@pytest.mark.parametrize("labels", ["aasm", "apnea-ecg"])
def test_the_keras_model_gives_the_same_minutes(night, labels):
    detector = sa.load_pretrained("heartbeat", labels)
    detector.networks_ = detector.networks_[:2]
    found = detector.to_keras()(detector.network_input(night)[None])
    np.testing.assert_allclose(found[0], detector.predict_proba(night), atol=1e-4)


def test_scoring_imports_nothing_heavy():
    code = """
import sys, sleepapnea as sa
night = sa.Recording("night", {"SpO2": sa.Signal([96] * 600, 1)}, beats=range(600))
for name in ("heartbeat", "oximetry"):
    sa.load_pretrained(name).predict_proba(night)
print({"tensorflow", "keras", "numba", "scipy.signal"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_oximetry_on_a_night_of_a_database_that_it_never_saw(data_dir):
    table = pd.read_csv(data_dir / "excerpts" / "ucddb-spo2" / "ucddb020.csv")
    spo2 = np.full(table.t_s.max() + 1, np.nan)
    spo2[table.t_s] = table.spo2
    night = sa.datasets.load_ucddb(data_dir / "ucddb", records="ucddb020", channels=[])[0]
    X, y, _ = sa.make_epochs([with_spo2(night, spo2, 1)], duration=60)
    assert roc_auc_score(y, sa.load_pretrained("oximetry").predict_proba(X)[:, 1]) > 0.8
