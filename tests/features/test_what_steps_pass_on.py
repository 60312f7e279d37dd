"""The sampling rate, channels and nights that one step hands to the next."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

import sleepapnea as sa
from sleepapnea.evaluation import ablate_channels

NOISE = np.random.default_rng(0).normal(size=(16, 2, 1280))


def mne_epochs(samples, names=("C3", "C4"), types="eeg"):
    info = mne.create_info(list(names), 128, types)
    people = pd.DataFrame({"subject": np.arange(len(samples)) // 4})
    return mne.EpochsArray(samples * 1e-6, info, metadata=people, verbose="error")


def duration(x, sfreq):
    return len(x) / sfreq


@pytest.fixture(scope="module")
def hearts():
    nights = sa.datasets.simulate_cohort(2, 300, channels=["EEG", "ECG"])
    return sa.make_epochs(nights, duration=60)[0]


@pytest.mark.parametrize("array", [NOISE, NOISE[:, 0]])
def test_the_first_step_gives_the_rate_of_an_array_to_all(array):
    def later():
        return sa.Epocher(), sa.WelchBandPower(), sa.DWTSubbands(), sa.EntropyFeatures("spectral")

    pipe = make_pipeline(sa.BandpassFilter(0.5, 45, sfreq=128), *later())
    expected = make_pipeline(sa.Epocher(sfreq=128), sa.BandpassFilter(0.5, 45), *later())
    assert_allclose(pipe.fit_transform(array), expected.fit_transform(array))
    night = sa.Recording("night", {"C3": sa.Signal(NOISE[0, 0], 128)})
    if array.ndim == 2:
        assert_allclose(pipe.transform(night), expected.transform(night))


def test_a_resampled_array_has_its_new_rate():
    steps = sa.Resample(100, sfreq=128), sa.Standardize(), sa.FeatureFunction(duration)
    assert_allclose(make_pipeline(*steps).fit_transform(NOISE), 10)
    with pytest.raises(ValueError, match="at 100 Hz, but WelchBandPower has sfreq=128"):
        make_pipeline(steps[0], sa.WelchBandPower(sfreq=128)).fit(NOISE)


def test_memory_tells_equal_samples_at_two_rates_apart(tmp_path):
    for sfreq in (64, 128):
        steps = sa.SignalFunction(np.abs, sfreq=sfreq), sa.FeatureFunction(duration), "passthrough"
        pipe = make_pipeline(*steps, memory=str(tmp_path))
        assert_allclose(pipe.fit_transform(NOISE), 1280 / sfreq)


@pytest.mark.parametrize("first", [sa.PickChannels(["C3", "C4"]), sa.Epocher(), "passthrough"])
def test_epochs_may_have_their_channels_in_another_order(first):
    pipe = make_pipeline(first, sa.StatisticalFeatures("std")).fit(mne_epochs(NOISE))
    assert_allclose(pipe.transform(mne_epochs(NOISE[:, ::-1], ["C4", "C3"])), NOISE.std(axis=-1))


def test_mne_channel_types_give_kinds():
    epochs = mne_epochs(NOISE, ["Fp1", "C3"], ["eog", "eeg"])
    for kind, position in {"eog": 0, "eeg": 1, "Fp1": 0}.items():
        assert_allclose(sa.PickChannels(kind).fit_transform(epochs), NOISE[:, [position]])


def test_a_series_names_its_features_in_any_order():
    def extremes(x):
        return pd.Series({"low": x.min(), "high": x.max()}).iloc[:: 1 if x[0] > 0 else -1]

    table = sa.FeatureFunction(extremes).set_output(transform="pandas").fit_transform(NOISE)
    assert_array_equal(table["ch1_low"], NOISE[:, 1].min(axis=-1))


def test_hrv_windows_that_epochs_cut_short_are_reported(hearts):
    with pytest.warns(UserWarning, match=r"last 60 s, so its windows of \[180.*420"):
        make_pipeline(sa.Epocher(), sa.HRVFeatures()).fit(hearts)
    make_pipeline(sa.Epocher(context=180), sa.HRVFeatures()).fit(hearts)


def test_hrv_after_subbands_goes_back_to_the_night(hearts):
    hrv = sa.HRVFeatures(measures="mean_rr")
    table = make_pipeline(sa.DWTSubbands(), sa.StatisticalFeatures(), hrv).fit_transform(hearts)
    assert_array_equal(table[:, -3:], hrv.fit_transform(hearts))


def test_ablation_keeps_the_rate_names_and_people_of_mne_epochs():
    y = np.arange(16) % 2
    samples = NOISE.copy()
    samples[y == 1, 1] *= 5
    pipe = make_pipeline(sa.WelchBandPower(log=True), GaussianNB())
    auroc = ablate_channels(pipe, mne_epochs(samples), y, cv=2).pooled["auroc"]
    assert auroc["without C3"] == 1
    assert auroc["without C4"] < 0.8


def test_ablation_says_that_beats_outlast_the_ecg(hearts):
    pipe = make_pipeline(sa.HRVFeatures(measures="mean_rr"), GaussianNB())
    with pytest.warns(UserWarning, match=r"In \['without ECG'\], the pipeline still reads"):
        ablate_channels(pipe, hearts, np.arange(10) % 2, cv=2)
