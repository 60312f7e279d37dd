"""A user's own function as a step."""

import importlib
import pickle
import warnings

import numpy as np
import pytest
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import sleepapnea as sa
from sleepapnea import FeatureFunction, SignalFunction


@pytest.fixture(scope="module")
def nights():
    return sa.datasets.simulate_cohort(3, 240, channels=["EEG", "ECG"], random_state=0)


def peak_frequency(x, sfreq):
    freqs, power = signal.periodogram(x, sfreq)
    return freqs[power.argmax()]


def test_a_signal_function_gets_the_night_before_epocher_and_an_epoch_after(nights):
    eeg, X = nights[0].signals["EEG"].data.astype(float), sa.make_epochs(nights[:1])[0]
    before = make_pipeline(SignalFunction(np.cumsum, channels="eeg"), sa.Epocher()).fit_transform(X)
    after = make_pipeline(sa.Epocher(), SignalFunction(np.cumsum, channels="eeg")).fit_transform(X)
    assert (after.sfreq, after.channels) == (before.sfreq, before.channels) == (100, ["EEG", "ECG"])
    np.testing.assert_allclose(before[:, 0].ravel(), np.cumsum(eeg))
    np.testing.assert_allclose(after[:, 0], np.cumsum(eeg.reshape(8, -1), axis=1))
    np.testing.assert_array_equal(after[:, 1].ravel(), nights[0].signals["ECG"].data)


def test_each_channel_gets_its_own_rate_and_the_arguments():
    night = sa.Recording("n", {"a": sa.Signal(np.ones(4), 2), "b": sa.Signal(np.ones(10), 5)})
    step = SignalFunction(lambda x, sfreq, gain: gain * sfreq * x, kw_args={"gain": 3}, unit="x")
    result = pickle.loads(pickle.dumps(step.fit_transform(night))).signals
    assert (result["a"].data[0], result["b"].data[0], result["b"].unit) == (6, 15, "x")


def test_a_function_that_works_in_place_harms_nothing():
    def clip(x):
        x[x > 1] = 1
        return x

    array = np.array([[[0.0, 5.0]]])
    assert SignalFunction(clip).fit_transform(array).tolist() == [[[0, 1]]]
    assert FeatureFunction(clip).fit_transform(array).tolist() == [[0, 1]]
    assert array.tolist() == [[[0, 5]]]


def test_missing_samples_never_reach_the_function():
    array = np.array([[[1, np.nan, 3], [1, 2, 3]]])
    np.testing.assert_array_equal(
        SignalFunction(np.cumsum).fit_transform(array), [[[1, np.nan, 6], [1, 3, 6]]]
    )
    np.testing.assert_array_equal(FeatureFunction(np.nansum).fit_transform(array), [[np.nan, 6]])
    whole = FeatureFunction(np.nansum, "sum", per_channel=False)
    np.testing.assert_array_equal(whole.fit_transform(array), [[np.nan]])


@pytest.mark.parametrize(
    ("options", "names", "values"),
    [
        ({"func": np.ptp}, ["ch0_ptp", "ch1_ptp"], [2, 4]),
        ({"func": lambda x: x[0]}, ["ch0_feature", "ch1_feature"], [1, 2]),
        ({"func": np.ptp, "names": "range"}, ["ch0_range", "ch1_range"], [2, 4]),
        (
            {"func": lambda x: {"a": x[0], "b": x[1]}},
            ["ch0_a", "ch0_b", "ch1_a", "ch1_b"],
            [1, 3, 2, 6],
        ),
        ({"func": lambda x: {"a": x[0], "b": x[1]}, "names": ["b"]}, ["ch0_b", "ch1_b"], [3, 6]),
        (
            {"func": np.sum, "per_channel": False, "kw_args": {"axis": 0}},
            ["sum_0", "sum_1"],
            [3, 9],
        ),
    ],
)
def test_feature_names(options, names, values):
    step = FeatureFunction(**options)
    assert step.fit_transform([[[1, 3], [2, 6]]]).tolist() == [values]
    assert step.get_feature_names_out().tolist() == names


def test_a_feature_function_gets_the_rate_and_appends_its_columns():
    night = sa.Recording(
        "n", {"EEG": sa.Signal(np.sin(2 * np.pi * 7 * np.arange(6000) / 200), 200)}
    )
    chain = make_pipeline(sa.Resample(100), sa.WelchBandPower(), FeatureFunction(peak_frequency))
    table = chain.set_output(transform="pandas").fit_transform(night)
    assert table.iloc[0, [2, 5]].to_dict() == pytest.approx(
        {"EEG_alpha": 0, "EEG_peak_frequency": 7}, abs=0.01
    )


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (SignalFunction(np.diff), "must return 3 real samples"),
        (SignalFunction(np.mean), "FeatureFunction to compute features"),
        (SignalFunction(np.fft.fft), "complex"),
        (SignalFunction("abs"), "must be a function"),
        (FeatureFunction(peak_frequency), "Pass sfreq="),
        (FeatureFunction(peak_frequency, kw_args={"sfreq": 1}, sfreq=1), "out of kw_args"),
        (FeatureFunction(np.unique), "in every epoch"),
        (FeatureFunction(lambda x: None), "Return NaN"),
        (FeatureFunction(np.mean, ["a", "b"]), "for each of"),
        (FeatureFunction(np.mean, ["a", "a"]), "once"),
        (FeatureFunction(lambda x: {x[0]: 1}), "lacks"),
    ],
)
def test_mistakes_are_explained(step, message):
    with pytest.raises(ValueError, match=message):
        step.fit_transform([[[1, 2, 3]], [[2, 2, 2]]])


def test_evaluate_calls_the_function_once_for_each_epoch(nights):
    X, _, groups = sa.make_epochs([night.pick("EEG") for night in nights])
    calls = []
    feature = FeatureFunction(lambda x: calls.append(1) or x.std(), "std")
    model = make_pipeline(SignalFunction(lambda x: abs(x)), feature, LogisticRegression())
    sa.evaluation.evaluate(model, X, np.arange(len(X)) % 2, groups, cv=3)
    assert len(calls) == len(X)


def test_the_cache_notices_an_edited_function(tmp_path, monkeypatch):
    night = sa.Recording("n", {"EEG": sa.Signal(np.ones(30), 1)})

    def cached(func):
        steps = make_pipeline(SignalFunction(func), FeatureFunction(np.mean))
        return sa.extract_features(steps, night, cache_dir=tmp_path / "cache").item()

    assert [cached(lambda x, k=k: k * x) for k in (2, 3, 2)] == [2, 3, 2]
    assert len(list((tmp_path / "cache").iterdir())) == 2
    monkeypatch.syspath_prepend(tmp_path)
    for gain in (4, 50):
        (tmp_path / "my_steps.py").write_text(f"def scale(x):\n    return {gain} * x\n")
        importlib.invalidate_caches()
        assert cached(importlib.reload(importlib.import_module("my_steps")).scale) == gain


def test_a_function_is_loaded_only_when_trusted(nights, tmp_path):
    steps = make_pipeline(SignalFunction(signal.detrend), FeatureFunction(peak_frequency))
    table, path = steps.fit_transform(nights[0]), tmp_path / "steps.sleepapnea"
    trusted = [signal.detrend, peak_frequency]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That it will need trust.
        sa.save(steps, path)
    with pytest.raises(Exception, match="peak_frequency"):
        sa.load(path)
    np.testing.assert_array_equal(sa.load(path, trusted=trusted).transform(nights[0]), table)
