"""A user's fitted pipeline in place of a shipped detector."""

from contextlib import nullcontext

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import sleepapnea as sa
from sleepapnea.data.index import as_index


@pytest.fixture(scope="module")
def nights():
    return sa.datasets.simulate_cohort(3, 2430, channels=["EEG", "SpO2"], ahi=40)


def pipeline(*steps, classifier=None):
    steps = steps or (sa.PickChannels("spo2"), sa.Epocher(), sa.StatisticalFeatures())
    last = classifier or LogisticRegression(max_iter=500)
    return make_pipeline(*steps, SimpleImputer(), StandardScaler(), last)


def fit(model, nights, duration=60, **options):
    return model.fit(*sa.make_epochs(nights[1:], duration, **options)[:2])


def score(night, model, **options):
    return sa.score_night(night, model, use_stages=False, **options)


def test_the_minutes_are_the_pipelines_and_the_ahi_is_calibrated(nights):
    model = fit(pipeline(sa.HRVFeatures([60])), nights)
    result, expected = score(nights[0], model), model.predict_proba(nights[0])[:, 1]
    assert (result.source, list(result.estimates["signal"])) == ("pipeline", ["beat times"])
    np.testing.assert_allclose(result.minutes["probability"], expected)
    assert result.ahi == pytest.approx(72.5 * np.mean(expected >= 0.5), abs=0.051)
    assert result.ahi_interval[0] < result.ahi < result.ahi_interval[1]
    assert result.oximetry["odi3"] > 0


@pytest.mark.parametrize(("duration", "rows"), [(30, [2, 3]), (45, [1, 2]), (120, [0])])
def test_a_minute_takes_the_highest_of_its_epochs(nights, duration, rows):
    model = fit(pipeline(), nights, duration)
    with pytest.warns(UserWarning, match="AHI is too high") if duration > 60 else nullcontext():
        minutes = score(nights[0], model).minutes
    assert len(minutes) == 41
    assert minutes["probability"][1] == model.predict_proba(nights[0])[rows, 1].max()


def test_a_pipeline_gets_its_own_channels_and_their_flat_minutes_are_unusable(nights):
    steps = sa.Epocher(), sa.WelchBandPower()
    model = fit(pipeline(*steps), [night.pick("EEG") for night in nights], 30)
    eeg = nights[0].signals["EEG"].data.copy()
    eeg[6000:18000] = 0
    night = nights[0].replace(signals={**nights[0].signals, "EEG": sa.Signal(eeg, 100)})
    result = score(night, model)
    assert np.flatnonzero(~result.minutes["usable"]).tolist() == [1, 2]
    assert result.estimates.loc["pipeline", "signal"] == "EEG"


def test_a_pipeline_on_a_dead_channel_gives_no_ahi(nights):
    night = nights[0].replace(signals={"SpO2": sa.Signal(np.zeros(2430), 1)})
    assert "0 min from SpO2" in score(night, fit(pipeline(), nights)).reason


def test_a_named_channel_is_the_one_that_the_pipeline_finds(nights):
    model, off = fit(pipeline(), nights), sa.Signal(np.zeros(2430), 1)
    night = nights[0].replace(signals={"SpO2": off, "Aux": nights[0].signals["SpO2"]})
    result = score(night, model, channels={"spo2": "Aux"})
    assert result.ahi == score(nights[0], model).ahi
    assert result.estimates.loc["pipeline", "signal"] == "Aux"


def test_a_missing_channel_is_an_error(nights):
    with pytest.raises(ValueError, match="no channel 'spo2'"):
        score(nights[0].pick("EEG"), fit(pipeline(), nights))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: GridSearchCV(model, {"logisticregression__C": [1]}, cv=2),
        lambda model: CalibratedClassifierCV(model, cv=2),
    ],
)
def test_a_union_inside_a_wrapper(nights, wrap):
    spo2 = make_pipeline(sa.PickChannels("spo2"), sa.Epocher(), sa.StatisticalFeatures())
    model = fit(wrap(pipeline(make_union(spo2, sa.HRVFeatures([60])))), nights)
    result = score(nights[0], model)
    rows = sa.EpochIndex.from_recordings(nights[0], 60)
    np.testing.assert_allclose(result.minutes["probability"], model.predict_proba(rows)[:, 1])
    assert result.estimates.loc["pipeline", "signal"] == "SpO2, beat times"


def test_a_first_step_of_the_users_own(nights):
    onsets = FunctionTransformer(lambda X: as_index(X, 20).onsets[:, None])
    model = fit(pipeline(onsets), nights, 20)
    expected = model.predict_proba(nights[0])[:120, 1].reshape(40, 3).max(axis=1)
    np.testing.assert_allclose(score(nights[0], model).minutes["probability"][:40], expected)


def test_a_classifier_without_probabilities(nights):
    model = fit(pipeline(classifier=RidgeClassifier()), nights)
    np.testing.assert_array_equal(
        score(nights[0], model).minutes["probability"], model.predict(nights[0])
    )


@pytest.mark.parametrize(
    ("labels", "chosen", "expected"),
    [
        ([False, False, False, True], None, 0.25),
        (["normal", "normal", "normal", "apnea"], None, 0.25),
        ([0, 1, 1, 2], [2], 0.25),
        ([0, 1, 2, 5], None, 0.75),
        (["A", "N", "N", "N"], ["A"], 0.25),
    ],
)
def test_which_classes_are_apnea(nights, labels, chosen, expected):
    X = sa.make_epochs(nights[1], 60)[0][:4]
    model = pipeline(classifier=DummyClassifier()).fit(X, labels)
    assert (score(nights[0], model, apnea_classes=chosen).minutes["probability"] == expected).all()


def test_models_that_cannot_serve_say_why(nights):
    X = sa.make_epochs(nights[1], 60)[0][:2]
    with pytest.raises(ValueError, match="Pass apnea_classes="):
        score(nights[0], pipeline(classifier=DummyClassifier()).fit(X, ["A", "N"]))
    with pytest.raises(ValueError, match="Fit it first"):
        score(nights[0], pipeline())
    with pytest.raises(TypeError, match="ends in a classifier"):
        score(nights[0], sa.Epocher())


@pytest.mark.parametrize(("target", "expected"), [("subtype", 0.75), ("three_class", 0.25)])
def test_the_target_tells_what_classes_0_1_and_2_mean(nights, target, expected):
    X = sa.make_epochs(nights[1], 60, target=target)[0][:4]
    model = pipeline(classifier=DummyClassifier()).fit(X, [0, 1, 1, 2])
    assert (score(nights[0], model).minutes["probability"] == expected).all()


def test_classes_0_1_and_2_of_an_unknown_target_are_pointed_out(nights):
    X = sa.EpochIndex.from_recordings(nights[1], 60)[:4]
    model = pipeline(classifier=DummyClassifier()).fit(X, [0, 1, 1, 2])
    with pytest.warns(UserWarning, match=r"apnea_classes=\[1, 2\]"):
        assert "three_class" in score(nights[0], model).summary()


def test_a_tuned_threshold_decides_the_minutes(nights):
    X = sa.make_epochs(nights[1], 60)[0][:4]
    ahis = [
        score(nights[0], FixedThresholdClassifier(model, threshold=t).fit(X, [0, 0, 0, 1])).ahi
        for model, t in [(pipeline(classifier=DummyClassifier()), t) for t in (0.2, 0.3)]
    ]
    assert ahis == [72.5, 0]


def test_a_threshold_search_decides_the_minutes(nights):
    model = fit(sa.evaluation.ThresholdSearch(pipeline(), cv=2), nights)
    model.best_threshold_ = 0.95
    decisions = model.predict(nights[0])
    assert decisions.mean() != model.best_estimator_.predict(nights[0]).mean()
    assert score(nights[0], model).ahi == pytest.approx(72.5 * decisions.mean(), abs=0.051)


@pytest.mark.parametrize(
    "steps",
    [
        lambda: [sa.HRVFeatures([60], channel="ECG II")],
        lambda: [sa.PickChannels("ECG II"), sa.BandpassFilter(3, 30), sa.HRVFeatures([60])],
        lambda: [sa.Tachogram(channel="ECG II"), sa.Epocher(), sa.StatisticalFeatures()],
    ],
)
def test_a_pipeline_finds_its_own_beats_in_its_own_lead(two_leads, steps):
    model = pipeline(*steps()).fit(*sa.make_epochs(two_leads, 60)[:2])
    result = score(two_leads, model)
    np.testing.assert_allclose(result.minutes["probability"], model.predict_proba(two_leads)[:, 1])
    assert result.estimates.loc["pipeline", "signal"] == "ECG II"
    assert result.unused_channels == ["ECG I"]


@pytest.fixture(scope="module")
def two_leads():
    """A night whose first lead is a healthy person's."""
    calm, severe = sa.datasets.simulate_cohort(2, 2400, channels=["ECG"], ahi=[0, 45])
    leads = {"ECG I": calm.signals["ECG"], "ECG II": severe.signals["ECG"]}
    return severe.replace(signals=leads, beats=None)


def test_a_pipeline_gets_no_score_from_signals_that_cannot_be_scored(nights):
    spo2 = np.repeat(nights[0].signals["SpO2"].data[::60], 60)
    held = nights[0].replace(signals={"SpO2": sa.Signal(spo2, 1)})
    assert "only every 60 s" in score(held, fit(pipeline(), nights)).reason
    chaos = nights[0].replace(beats=np.cumsum(np.random.default_rng(0).uniform(0.4, 1.1, 3200)))
    assert "fibrillation" in score(chaos, fit(pipeline(sa.HRVFeatures([60])), nights)).reason


def test_a_detector_inside_a_pipeline_reads_only_its_signal(nights):
    detector = sa.load_pretrained("oximetry")
    result = score(nights[0], make_pipeline(detector))
    np.testing.assert_allclose(
        result.minutes["probability"], detector.predict_proba(nights[0])[:, 1]
    )
    assert result.estimates.loc["pipeline", "signal"] == "SpO2"


def test_features_that_accumulate_are_all_inputs(nights):
    steps = sa.PickChannels("spo2"), sa.StatisticalFeatures(), sa.HRVFeatures([60])
    result = score(nights[0], fit(pipeline(*steps), nights))
    assert result.estimates.loc["pipeline", "signal"] == "SpO2, beat times"


@pytest.mark.parametrize(("signal", "reads"), [("spo2", "SpO2"), ("heartbeat", "beat times")])
def test_a_saved_recipe_reads_only_its_own_signal(nights, signal, reads, tmp_path):
    sa.save(
        fit(sa.papers.manoj("naive_bayes", signal=signal), nights), tmp_path / "model.sleepapnea"
    )
    model = sa.load(tmp_path / "model.sleepapnea")
    flat_eeg = {"EEG": sa.Signal(np.zeros(243000), 100), "SaO2": nights[0].signals["SpO2"]}
    result = score(nights[0].replace(signals=flat_eeg), model)
    assert result.estimates.loc["pipeline", "signal"] == reads.replace("SpO2", "SaO2")
    np.testing.assert_allclose(result.minutes["probability"], model.predict_proba(nights[0])[:, 1])
