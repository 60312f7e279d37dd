"""MNE's epochs, arrays of the wrong shape, and lengths that differ from the fit."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sleepapnea as sa

MICROVOLTS = np.random.default_rng(0).normal(0, 20, (12, 2, 500))
PEOPLE, Y = np.repeat(["a", "b", "c"], 4), np.arange(12) % 2


def mne_epochs(samples=MICROVOLTS * 1e-6, names=("C3", "C4"), types="eeg", sfreq=100):
    mne = pytest.importorskip("mne")
    metadata = pd.DataFrame({"subject": PEOPLE})
    info = mne.create_info(list(names), sfreq, types)
    return mne.EpochsArray(samples, info, metadata=metadata, verbose="error")


def night(seconds=120, **rates):
    rng = np.random.default_rng(0)
    signals = {name: sa.Signal(rng.normal(size=seconds * n), n) for name, n in rates.items()}
    return sa.Recording("night", signals, events=[])


def test_mne_epochs_keep_their_rate_names_and_people():
    epochs = sa.Epocher().fit_transform(mne_epochs())
    assert (epochs.sfreq, epochs.channels) == (100, ["C3", "C4"])
    assert epochs[3:5].subjects.tolist() == ["a", "b"]
    np.testing.assert_allclose(epochs, MICROVOLTS)


def test_mne_channels_get_the_units_of_a_recording_and_bad_ones_are_left_out():
    names = ["E7", "heart", "ECG", "SpO2", "belt", "STI", "C4"]
    types = ["eeg", "ecg", "eeg", "eeg", "resp", "stim", "eeg"]
    given = mne_epochs(np.ones((12, 7, 50)), names, types)
    given.info["bads"] = ["C4"]
    epochs = sa.Epocher().fit_transform(given)
    assert dict(zip(epochs.channels, epochs[0][:, 0], strict=True)) == {
        "EEG E7": 1e6, "ECG heart": 1e3, "ECG": 1e3, "SpO2": 1, "belt": 1,
    }  # fmt: skip
    assert (given.get_data() == 1).all()


def test_mne_epochs_in_cross_validation_and_evaluate():
    def model(sfreq=None):
        steps = sa.BandpassFilter(1, 40), sa.WelchBandPower(), sa.StatisticalFeatures(["std"])
        return make_pipeline(
            sa.Epocher(sfreq=sfreq), *steps, StandardScaler(), LogisticRegression()
        )

    options = {"groups": PEOPLE, "cv": GroupKFold(3), "method": "predict_proba"}
    expected = cross_val_predict(model(100), MICROVOLTS, Y, **options)
    np.testing.assert_allclose(cross_val_predict(model()[1:], mne_epochs(), Y, **options), expected)
    result = sa.evaluation.evaluate(model(), mne_epochs(), Y, PEOPLE, cv=GroupKFold(3))
    np.testing.assert_allclose(result.predictions["score_1"], expected[:, 1])


def test_steps_fitted_on_mne_epochs_take_a_recording_and_refuse_another_rate():
    signals = {"C4": MICROVOLTS[:, 1].ravel(), "C3": MICROVOLTS[:, 0].ravel()}
    recording = sa.Recording("night", {name: sa.Signal(x, 100) for name, x in signals.items()})
    for steps in sa.WelchBandPower(), make_pipeline(sa.Epocher(), sa.WelchBandPower()):
        table = steps.fit_transform(mne_epochs())
        np.testing.assert_allclose(steps.transform(recording), table)
        with pytest.raises(ValueError, match="fitted at 100 Hz"):
            steps.transform(mne_epochs(sfreq=200))
        with pytest.raises(ValueError, match="differ in their"):
            steps.transform([mne_epochs(), mne_epochs(sfreq=200)])


def test_mne_epochs_go_straight_into_a_network():
    sizes = {"filters": (2,), "pool_sizes": 20, "dense_units": 2}
    network = sa.CNN1Classifier(**sizes, epochs=1, random_state=0).fit(mne_epochs(), Y)
    assert (network.sfreq_, network.channels_) == (100, ["C3", "C4"])
    np.testing.assert_allclose(
        network.predict_proba(mne_epochs()), network.predict_proba(MICROVOLTS), atol=1e-5
    )
    with pytest.raises(ValueError, match="channels-last"):
        network.fit(MICROVOLTS.transpose(0, 2, 1), Y)
    with pytest.raises(TypeError, match="signals and features"):
        make_pipeline(sa.WelchBandPower(), sa.DWTSubbands(), network).fit(mne_epochs(), Y)


def test_an_mne_raw_is_pointed_to_the_reader():
    mne = pytest.importorskip("mne")
    raw = mne.io.RawArray(MICROVOLTS[0], mne.create_info(2, 100), verbose="error")
    with pytest.raises(TypeError, match=r"read_recording\(raw\)"):
        sa.Epocher().fit(raw)


@pytest.mark.parametrize("shape", [(4, 3000, 1), (4, 3000, 6), (4, 60, 2)])
@pytest.mark.parametrize("step", [sa.Epocher(), sa.Standardize(), sa.WelchBandPower(sfreq=100)])
def test_a_channels_last_array_is_recognised(step, shape):
    with pytest.raises(ValueError, match=r"channels-last.*transpose\(0, 2, 1\)"):
        clone(step).fit(np.ones(shape))
    with pytest.raises(ValueError, match="channels-last"):
        clone(step).fit(np.ones(shape).transpose(0, 2, 1)).transform(np.ones(shape))


def test_many_channels_of_a_short_epoch_are_not_mistaken_for_it():
    assert sa.Detrend().fit_transform(np.ones((2, 256, 100))).shape == (2, 256, 100)


def test_a_duration_cuts_a_recording():
    recording = night(EEG=100)
    steps = make_pipeline(sa.Detrend(), sa.Epocher(context=5, duration=60))
    assert steps.fit_transform(recording).shape == (2, 1, 7000)
    assert steps.transform(sa.make_epochs(recording, 60)[0]).shape == (2, 1, 7000)
    features = make_pipeline(sa.Detrend(), sa.Epocher(duration=20), sa.WelchBandPower())
    assert sa.extract_features(features, recording).shape == (6, 5)


@pytest.mark.parametrize(
    ("epocher", "X", "message"),
    [
        (
            sa.Epocher(duration=60),
            sa.make_epochs(night(EEG=100))[0],
            r"make_epochs\(..., duration=60",
        ),
        (sa.Epocher(duration=60, sfreq=100), MICROVOLTS, "is 6000 samples"),
        (sa.Epocher(duration=5), MICROVOLTS, "needs sfreq="),
        (sa.Epocher(duration=0), night(EEG=100), "duration must be a positive"),
        (sa.Epocher(30, sfreq=100), MICROVOLTS, "not the first argument"),
    ],
)
def test_epochs_of_another_duration_are_an_error(epocher, X, message):
    with pytest.raises(ValueError, match=message):
        epocher.fit(X)


@pytest.mark.parametrize(
    "steps",
    [
        sa.EntropyFeatures(["spectral"]),
        sa.WelchBandPower(sfreq=100),
        make_pipeline(sa.Epocher(sfreq=100), sa.WelchBandPower()),
        make_pipeline(sa.BandpassFilter(sfreq=100), sa.DWTSubbands(sfreq=100)),
    ],
)
def test_arrays_must_be_as_long_as_at_fit(steps):
    for X in MICROVOLTS, sa.make_epochs(night(C3=100, C4=100), 5)[0]:
        fitted = clone(steps).fit(X)
        assert len(fitted.transform(MICROVOLTS)) == 12
        with pytest.raises(ValueError, match="400 samples, .* length of 500"):
            fitted.transform(MICROVOLTS[..., :400])


def test_extract_features_keeps_what_was_fitted():
    first = night(C4=100, C3=100)
    second = first.pick(["C3", "C4"])
    fitted = make_pipeline(sa.Epocher(), sa.WelchBandPower()).fit(sa.make_epochs(first, 60)[0])
    np.testing.assert_array_equal(sa.extract_features(fitted, second), fitted.transform(first))
    with pytest.raises(ValueError, match="fitted on 60 s"):
        sa.extract_features(fitted, sa.make_epochs(first, 30)[0])
    np.testing.assert_array_equal(
        sa.extract_features(clone(fitted), [first, second]),
        sa.extract_features(clone(fitted), [second, first]),
    )


def test_relative_power_does_not_depend_on_the_spelling_of_names():
    signals = {"C3:M2": sa.Signal(np.ones(3000), 100), "C4:M1": sa.Signal(np.full(3000, 3), 100)}
    recording, share = sa.Recording("night", signals), sa.StatisticalFeatures(["relative_power"])
    np.testing.assert_allclose(share.fit_transform(recording), [[0.1, 0.9]])
    recording = night(30, **{"C3:M2": 100, "C4:M1": 100})
    subbands = make_pipeline(sa.DWTSubbands(), sa.Detrend(), sa.PickChannels([0, 1, 5, 7]), share)
    np.testing.assert_allclose(subbands.fit_transform(recording).reshape(2, 2).sum(axis=1), 1)


@pytest.mark.parametrize("columns", [[0], ["EEG"], slice(0, 1)])
def test_a_column_transformer_is_pointed_to_a_union(columns):
    X = sa.make_epochs(night(EEG=100))[0]
    with pytest.raises((TypeError, ValueError), match="FeatureUnion with PickChannels"):
        make_column_transformer((sa.WelchBandPower(), columns)).fit(X)


def test_permutation_importance_is_pointed_to_the_features():
    X, y = sa.make_epochs(night(EEG=100))[0], [0, 1, 0, 1]
    model = make_pipeline(sa.WelchBandPower(), LogisticRegression()).fit(X, y)
    with pytest.raises(TypeError, match=r"pipeline\[:-1\].transform\(X\)"):
        permutation_importance(model, X, y)
    assert permutation_importance(model[-1], model[:-1].transform(X), y).importances.shape == (5, 5)


def test_steps_note_what_the_labels_stand_for():
    X = sa.make_epochs(night(EEG=100), target="subtype")[0]
    steps = make_pipeline(sa.Detrend(), sa.Epocher(), sa.WelchBandPower()).fit(X[1:])
    assert [step.target_ for step in steps] == ["subtype"] * 3
