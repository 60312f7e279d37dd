"""One row is one epoch, from the first step to the last."""

import numpy as np
import pytest
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from imblearn.under_sampling import RandomUnderSampler
from scipy.signal import butter, sosfiltfilt
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

import sleepapnea as sa
from sleepapnea.data import spool


@pytest.fixture(scope="module")
def nights():
    return sa.datasets.simulate_cohort(4, 610, channels=["C3-A2", "C4-A1"], ahi=40)


@pytest.fixture(scope="module")
def data(nights):
    return sa.make_epochs(nights)


def front():
    return sa.BandpassFilter(0.5, 45), sa.Epocher(context=15), sa.WelchBandPower(log=True)


def pipeline():
    return make_pipeline(*front(), StandardScaler(), LogisticRegression())


def ramp(name, first, seconds):
    return sa.Recording(name, {"x": sa.Signal(first + np.arange(seconds), 1)}, events=[])


def test_rows_index_like_an_array(data):
    X, y, _ = data
    for key in [slice(3, 50, 7), [40, 2, 2, -1], y == 1, (np.array([5, 1]), ...)]:
        np.testing.assert_array_equal(X[key].onsets, X.onsets[key])
        np.testing.assert_array_equal(X[key].subjects, X.subjects[key])
    assert (X.shape, len(X[3]), len(X[[]]), len(X[:5].recordings)) == ((84,), 1, 0, 1)
    with pytest.raises(TypeError, match="Put Epocher"):
        LogisticRegression().fit(X, y)


def test_epochs_index_like_an_array(data):
    epochs = sa.Epocher().fit_transform(data[0])
    array = np.asarray(epochs)
    for key in [3, -1, [9, 2], slice(4, 9), (slice(2), 1), (..., 7), ([1, 50], [0, 1]), (4, 1, 9)]:
        np.testing.assert_array_equal(epochs[key], array[key])
    assert (epochs.sfreq, epochs.channels) == (100, ["C3-A2", "C4-A1"])
    np.testing.assert_array_equal(epochs[20:23].subjects, ["sim01", "sim02", "sim02"])


def test_filters_before_the_epocher_see_the_whole_night(nights, data):
    epochs = make_pipeline(sa.BandpassFilter(0.5, 45), sa.Epocher()).fit_transform(data[0])
    sections = butter(4, (0.5, 45), "bandpass", fs=100, output="sos")
    expected = sosfiltfilt(sections, nights[0].signals["C3-A2"].data.astype(float))
    np.testing.assert_allclose(epochs[:20, 0].ravel(), expected[:60000], atol=1e-9)


def test_context_comes_from_the_own_night():
    X, _, _ = sa.make_epochs([ramp("a", 0, 7), ramp("b", 100, 3)], duration=3)
    assert np.asarray(sa.Epocher(context=2).fit_transform(X))[:, 0].tolist() == [
        [2, 1, 0, 1, 2, 3, 4],
        [1, 2, 3, 4, 5, 6, 5],
        [4, 5, 6, 5, 4, 3, 2],
        [102, 101, 100, 101, 102, 101, 100],
    ]
    assert sa.Epocher(context=2, pad="zeros").fit_transform(X)[3, 0].tolist() == [
        0,
        0,
        100,
        101,
        102,
        0,
        0,
    ]


def test_a_night_shorter_than_its_context_works():
    X, _, _ = sa.make_epochs([ramp("a", 5, 2)])
    epochs = np.asarray(sa.Epocher(context=90).fit_transform(X))
    assert (epochs.shape, set(epochs.ravel())) == ((1, 1, 210), {5, 6})


def test_a_channel_that_stops_early_is_missing_not_mirrored():
    X, _, _ = sa.make_epochs([ramp("a", 0, 4).replace(duration=9)], duration=3)
    assert np.isnan(sa.Epocher().fit_transform(X)).sum(axis=(1, 2)).tolist() == [0, 2, 3]


def test_a_row_does_not_depend_on_the_others(data):
    X = data[0]
    features = make_union(
        make_pipeline(sa.Standardize(), *front()),
        make_pipeline(sa.Epocher(), sa.DWTSubbands(), sa.EntropyFeatures(["sample"])),
        sa.HRVFeatures(),
    ).fit(X)
    rows = [70, 3, 3, 41, 20]
    np.testing.assert_allclose(features.transform(X[rows]), features.transform(X)[rows], rtol=1e-12)


def test_a_fitted_pipeline_takes_a_recording(nights):
    X, y, _ = sa.make_epochs(nights, duration=60)
    fitted = pipeline().fit(X, y)
    signals = nights[1].signals
    respelt = sa.Recording("new", {"EEG C4-M1": signals["C4-A1"], "C3A2": signals["C3-A2"]})
    np.testing.assert_allclose(fitted.predict_proba(respelt), fitted.predict_proba(X[11:22]))
    assert len(fitted.predict(nights)) == 44
    with pytest.raises(ValueError, match="epochs of 30 s.*duration=60"):
        fitted.predict(sa.make_epochs(nights)[0])


@pytest.mark.parametrize("step", [*front(), sa.Detrend(), sa.DWTSubbands(), sa.EntropyFeatures()])
def test_another_rate_or_channel_set_is_an_error(step, nights, data):
    step.fit(data[0])
    with pytest.raises(ValueError, match=r"'sim01'.*128 Hz.*Resample\(100\)"):
        step.transform(sa.Resample(128).fit_transform(nights[0]))
    for channels in [["C3-A2"], ["C3-A2", "O1-A2"], ["C3-A2", "C4-A1", "ECG"]]:
        with pytest.raises(ValueError, match="was fitted on.*PickChannels"):
            step.transform(sa.datasets.simulate_cohort(1, 60, channels=channels))


def test_a_cohort_of_mixed_rates_and_leads_lines_up(nights):
    other = sa.datasets.simulate_cohort(1, 60, channels=["O1-A2", "ECG"], sfreq=250)
    X, _, _ = sa.make_epochs([nights[0].pick("C3-A2"), *other])
    with pytest.raises(ValueError, match="PickChannels"):
        sa.Epocher().fit(X)
    steps = make_pipeline(sa.PickChannels("eeg"), sa.Resample(100), sa.Epocher())
    assert np.asarray(steps.fit_transform(X)).shape == (23, 1, 3000)


def test_channels_at_different_rates_are_not_stacked():
    X, _, _ = sa.make_epochs(sa.datasets.simulate_cohort(1, 60, channels=["EEG", "SpO2"]))
    with pytest.raises(ValueError, match=r"one sampling rate.*Resample\(100\)"):
        sa.Epocher().fit(X)


@pytest.mark.parametrize(
    "step",
    [sa.BandpassFilter(), sa.NotchFilter(), sa.Resample(50), sa.DWTSubbands(), sa.WelchBandPower()],
)
def test_no_rate_is_assumed_for_an_array(step, data):
    epochs = sa.Epocher().fit_transform(data[0][:3])
    with pytest.raises(ValueError, match="sfreq="):
        step.fit(np.asarray(epochs))
    expected = step.fit_transform(epochs)
    np.testing.assert_allclose(
        step.set_params(sfreq=100).fit_transform(np.asarray(epochs)), expected
    )
    with pytest.raises(ValueError, match="sfreq=200"):
        step.set_params(sfreq=200).fit(epochs)


def test_the_epocher_gives_an_array_its_rate():
    array = np.random.default_rng(0).normal(size=(3, 2, 500))
    table = make_pipeline(sa.Epocher(sfreq=100), sa.WelchBandPower()).fit_transform(array)
    np.testing.assert_array_equal(table, sa.WelchBandPower(sfreq=100).fit_transform(array))
    with pytest.raises(ValueError, match="already cut"):
        sa.Epocher(context=30, sfreq=100).fit(array)


def test_a_pipeline_fitted_on_an_array_cuts_a_night_alike(nights):
    X, y, _ = sa.make_epochs(nights, duration=60)
    array = np.asarray(sa.Epocher().fit_transform(X))
    for steps in [[sa.Epocher(sfreq=100), sa.WelchBandPower()], [sa.StatisticalFeatures()]]:
        fitted = make_pipeline(*steps).fit(array, y)
        np.testing.assert_allclose(fitted.transform(nights[0]), fitted.transform(array[:11]))
    with pytest.raises(ValueError, match="fitted on Epochs"):
        sa.WelchBandPower().fit(sa.Epocher(context=90).fit_transform(X)).transform(nights[0])


def test_subbands_of_a_2d_array_stay_apart(data):
    array = sa.Epocher().fit_transform(data[0][:3])[:, :1]
    steps = make_pipeline(sa.DWTSubbands(sfreq=100), sa.StatisticalFeatures())
    np.testing.assert_array_equal(steps.fit_transform(array[:, 0]), steps.fit_transform(array))


def test_another_unit_or_a_path_is_reported(nights):
    step = sa.WelchBandPower().fit(nights[0])
    signals = {n: sa.Signal(s.data / 1000, 100, "mV") for n, s in nights[0].signals.items()}
    with pytest.warns(UserWarning, match="in mV, but the pipeline was fitted on uV"):
        step.transform(nights[0].replace(signals=signals))
    with pytest.raises(TypeError, match="read_recording"):
        step.transform("night.edf")


def test_a_fractional_end_makes_no_gap_in_a_slow_channel():
    night = sa.datasets.simulate_cohort(1, 90, channels=["EEG", "SpO2"])[0].crop(0.4, 80.45)
    assert np.isfinite(make_pipeline(sa.Resample(100), sa.Epocher()).fit_transform(night)).all()


def test_feature_names_travel_through_unions(data):
    union = make_union(sa.StatisticalFeatures(["std"]), sa.EntropyFeatures(["spectral"]))
    steps = make_pipeline(sa.PickChannels("C4A1"), sa.Epocher(), sa.DWTSubbands(), union)
    with config_context(transform_output="pandas"):
        table = steps.fit_transform(data[0])
    assert table.columns[1] == "statisticalfeatures__C4-A1:theta_std"
    assert list(table.columns) == list(steps.get_feature_names_out())
    assert table.equals(steps.set_output(transform="pandas").transform(data[0]))


def test_scikit_learn_takes_the_rows_as_they_are(data):
    X, y, groups = data
    table = make_pipeline(*front()).fit_transform(X)
    folds = list(GroupKFold(2).split(X, y, groups))
    np.testing.assert_allclose(
        cross_val_predict(pipeline(), X, y, cv=folds, method="predict_proba", n_jobs=2),
        cross_val_predict(pipeline()[3:], table, y, cv=folds, method="predict_proba"),
    )
    search = GridSearchCV(pipeline(), {"epocher__context": [0, 30]}, cv=folds, error_score="raise")
    balanced = make_sampling_pipeline(*front(), RandomUnderSampler(), LogisticRegression())
    for model in [search, CalibratedClassifierCV(pipeline(), cv=folds), balanced]:
        assert model.fit(X, y).predict_proba(X[:7]).shape == (7, 2)


@pytest.mark.parametrize("limit", [1, 2**28])
def test_the_spool_gives_the_same_rows_and_stores_context_once(data, limit, monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", limit)
    steps = make_pipeline(sa.BandpassFilter(), sa.Epocher(context=90), sa.Standardize("epoch"))
    epochs = steps.fit_transform(data[0][::-1])
    rows = np.array([83, 0, 21, 21, 5])
    with spool.Spool(epochs) as store:
        assert store._file.tell() == 4 * 2 * (630 + 180) * 100 * 4
        np.testing.assert_allclose(store[rows], epochs[rows], atol=1e-5)
