import pickle

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import sleepapnea as sa


def rr_at(time):
    return 0.9 + 0.1 * np.sin(2 * np.pi * time / 40)


def height_at(time):
    return 1 + 0.2 * np.sin(2 * np.pi * time / 25)


@pytest.fixture(scope="module")
def night():
    beats = [0.5]
    while beats[-1] < 299:  # Each interval is `rr_at` the beat that ends it.
        beats.append(beats[-1] + rr_at(beats[-1] + rr_at(beats[-1] + 0.9)))
    time = np.arange(300 * 250) / 250
    ecg = sum(height_at(beat) * np.exp(-(((time - beat) / 0.015) ** 2)) for beat in beats)
    ecg += 0.5 * np.sin(time / 9) + np.random.default_rng(0).normal(0, 0.002, len(time))
    signals = {"ECG": sa.Signal(ecg, 250, "mV"), "SpO2": sa.Signal(np.full(300, 95), 1, "%")}
    return sa.Recording("night", signals, beats=beats, events=[])


@pytest.mark.parametrize("beats", ["given", "early", "detected", "inverted"])
def test_the_series_are_those_that_made_the_ecg(night, beats):
    ecg = sa.Signal(night.signals["ECG"].data * (-1 if beats == "inverted" else 1), 250, "mV")
    times = {"given": night.beats, "early": night.beats - 0.045}.get(beats)
    result = sa.Tachogram(4).fit_transform(night.replace(signals={"ECG": ecg}, beats=times))
    rr, height = result.signals["RR"], result.signals["R amplitude"]
    assert (len(rr), rr.sfreq, rr.unit, height.unit) == (1200, 4, "s", "mV")
    time = np.arange(1200) / 4
    np.testing.assert_allclose(rr.data[8:-8], rr_at(time)[8:-8], atol=0.002)
    np.testing.assert_allclose(height.data[8:-8], height_at(time)[8:-8], atol=0.03)
    assert np.isfinite(rr.data).all()


def test_a_missed_beat_is_bridged_and_a_long_gap_is_missing(night):
    beats = np.delete(night.beats[(night.beats < 100) | (night.beats > 130)], 40)
    rr = sa.Tachogram().fit_transform(sa.Recording("n", beats=beats, duration=300)).signals["RR"]
    missing = np.flatnonzero(np.isnan(rr.data)) / 2
    assert (missing[0], missing[-1]) == pytest.approx((100, 131), abs=1.1)
    np.testing.assert_allclose(rr.data[4:190], rr_at(np.arange(4, 190) / 2), atol=0.015)


def test_it_goes_before_epocher_and_can_keep_other_channels(night):
    X, _, _ = sa.make_epochs([night], duration=60)
    steps = make_pipeline(sa.Tachogram(keep="spo2"), sa.Resample(2), sa.Epocher(context=30))
    epochs = pickle.loads(pickle.dumps(steps.fit_transform(X)))
    assert epochs.channels == steps.get_feature_names_out().tolist()
    assert (epochs.shape, epochs.channels) == ((5, 3, 240), ["RR", "R amplitude", "SpO2"])
    np.testing.assert_allclose(epochs[1][0], rr_at(30 + np.arange(240) / 2), atol=0.002)


def test_arrays_and_epochs_of_ecg(night):
    array = night.signals["ECG"].data.reshape(5, 1, -1)
    result = sa.Tachogram(sfreq=250).fit_transform(array)
    expected = rr_at(np.arange(600) / 2).reshape(5, 120)
    np.testing.assert_allclose(result[:, 0, 6:-4], expected[:, 6:-4], atol=0.002)
    steps = make_pipeline(sa.Epocher(sfreq=250), sa.Tachogram())
    np.testing.assert_array_equal(steps.fit_transform(array), result)


def test_the_amplitude_is_never_dropped_or_invented_silently(night):
    bare = night.replace(name="bare", signals={})
    assert sa.Tachogram().fit(bare).transform(night).channels == ["RR"]
    with pytest.raises(ValueError, match="'bare' has beats but no ECG.*amplitude=False"):
        sa.Tachogram().fit([night, bare])
    with pytest.raises(ValueError, match="has no channel 'V5'"):
        sa.Tachogram(channel="V5").fit(night)
    with pytest.raises(ValueError, match="no beat times, has no channel 'ecg'"):
        sa.Tachogram().fit(bare.replace(beats=None))
