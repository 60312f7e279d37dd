import tracemalloc

import numpy as np
import pandas as pd
import pytest
from imblearn.under_sampling import RandomUnderSampler
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import sleepapnea as sa
from sleepapnea.data import spool
from sleepapnea.data.epochs import Cutter


def nights(count=4, sfreq=4, channels=("EEG", "ECG"), seconds=600):
    rng = np.random.default_rng(0)
    return [
        sa.Recording(
            f"night{i}",
            {name: sa.Signal(rng.normal(size=seconds * sfreq), sfreq) for name in channels},
            subject=f"person{i // 2}",
        )
        for i in range(count)
    ]


def epochs(context=0, **settings):
    return sa.Epocher(context=context).fit_transform(
        sa.EpochIndex.from_recordings(nights(**settings))
    )


def labels(X):
    return (np.arange(len(X)) % 3 == 0).astype(int)


def network(**parameters):
    return sa.DenseClassifier(
        **{"dense_units": 4, "epochs": 1, "batch_size": 64, "random_state": 0} | parameters
    )


@pytest.mark.parametrize("sampler", [None, RandomUnderSampler()])
def test_streamed_epochs_train_as_their_array_does_and_bring_their_people(sampler):
    X = epochs(context=30)[np.random.default_rng(0).permutation(80)]
    lazy = network(sampler=sampler).fit(X, labels(X))
    plain = clone(lazy).fit(np.asarray(X), labels(X), groups=X.subjects)
    assert len(lazy.validation_rows_) == 40
    assert len(set(X.subjects[lazy.validation_rows_])) == 1
    np.testing.assert_array_equal(lazy.predict_proba(X), plain.predict_proba(np.asarray(X)))


def test_streaming_reads_each_night_once_and_never_holds_the_cohort(monkeypatch):
    reads, read = [], Cutter.read
    monkeypatch.setattr(Cutter, "read", lambda *args: reads.append(args[1].name) or read(*args))
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 2**16)

    def peak(count):
        X = epochs(context=90, count=count, sfreq=200, channels=["EEG"], seconds=900)
        model = network(dense_units=(), batch_size=32, epochs=1, early_stopping=False)
        reads.clear()
        tracemalloc.start()
        model.fit(X, labels(X)).predict(X)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert sorted(reads) == sorted([f"night{i}" for i in range(count)] * 2)
        return highest

    # The 20 further nights hold 14 MB as float32, and 101 MB with their context.
    few = peak(4)
    assert peak(24) - few < 7e6


def test_a_row_does_not_depend_on_the_others():
    X = epochs()
    fitted = sa.CNN2Classifier(filters=(4, 4), kernel_sizes=3, epochs=1).fit(X, labels(X))
    rows = [70, 3, 41]
    np.testing.assert_allclose(
        fitted.predict_proba(X[rows]), fitted.predict_proba(X)[rows], atol=1e-7
    )


def test_a_fitted_pipeline_takes_a_night():
    X = sa.EpochIndex.from_recordings(nights())
    pipe = make_pipeline(sa.Standardize(), sa.Epocher(), network()).fit(X, labels(X))
    np.testing.assert_allclose(
        pipe.predict_proba(nights()[1]), pipe.predict_proba(X)[20:40], atol=1e-7
    )


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"sfreq": 8}, r"8 Hz.*Resample\(4\)"),
        ({"channels": ("ECG", "EEG")}, r"PickChannels\(\['EEG', 'ECG'\]\)"),
        ({"context": 30}, "same channels, epoch length and context"),
    ],
)
def test_another_layout_says_what_to_do(other, message):
    X = epochs()
    with pytest.raises(ValueError, match=message):
        network(epochs=1).fit(X, labels(X)).predict(epochs(**other))


def test_mne_epochs_bring_their_rate_names_and_people():
    mne = pytest.importorskip("mne")
    X = epochs(channels=("C3", "C4"))
    info, people = mne.create_info(["C3", "C4"], 4, "eeg"), pd.DataFrame({"subject": X.subjects})
    volts = mne.EpochsArray(np.asarray(X) * 1e-6, info, metadata=people, verbose="error")
    ours, theirs = (network().fit(each, labels(X)) for each in (X, volts))
    assert (theirs.sfreq_, theirs.channels_) == (4, ["C3", "C4"])
    assert len(theirs.training_subjects_) == 1
    np.testing.assert_allclose(theirs.predict_proba(volts), ours.predict_proba(X), atol=1e-6)


def test_a_channels_last_array_is_refused_unless_the_model_is_the_users():
    X = np.random.default_rng(0).normal(size=(6, 300, 1))
    with pytest.raises(ValueError, match=r"300 channels.*X.transpose\(0, 2, 1\)"):
        sa.CNN1Classifier().fit(X, labels(X))
    own = sa.KerasClassifier(network().build_model, epochs=1).fit(X, labels(X))
    assert own.input_shape_ == (300, 1)


def test_rows_that_were_never_cut_say_what_to_do():
    X = sa.EpochIndex.from_recordings(nights())
    with pytest.raises(TypeError, match="Put Epocher"):
        network().fit(X, labels(X))


@pytest.mark.parametrize("shape", [(2,), (2, 5)])
def test_missing_values_become_the_training_mean(shape):
    X = np.random.default_rng(0).normal(size=(60, *shape))
    X[:, 1] += 95
    X[3, 0], X[4, 1] = np.nan, -np.inf
    fitted = network(early_stopping=False).fit(X, labels(X))
    means = [np.delete(X[:, 0], 3, 0).mean(), np.delete(X[:, 1], 4, 0).mean()]
    np.testing.assert_allclose(fitted.fill_values_, means)
    filled = X.copy()
    filled[3, 0], filled[4, 1] = means
    np.testing.assert_array_equal(fitted._model_input(X), filled.astype("f4"))
    expected = clone(fitted).fit(filled, labels(X)).predict_proba(filled)
    np.testing.assert_array_equal(fitted.predict_proba(X), expected)


@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_rows_that_are_missing_throughout_teach_nothing(class_weight):
    X = np.random.default_rng(0).normal(size=(60, 3))
    X[40:] = np.nan
    model = network(early_stopping=False, class_weight=class_weight)
    zeros, ones = (model.fit(X, np.r_[labels(X)[:40], [k] * 20]).predict_proba(X) for k in (0, 1))
    assert np.isfinite(zeros).all()
    np.testing.assert_array_equal(zeros, ones)
    with pytest.raises(ValueError, match="NaN throughout"):
        model.fit(X[40:], labels(X)[40:])


def test_tables_keep_their_column_names():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["delta", "subjects"])
    fitted = network().fit(X, pd.Series(labels(X)).astype("category"))
    with pytest.raises(ValueError, match="feature names"):
        fitted.predict(X[["subjects", "delta"]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": [1, 2]}, "groups must have one value for each of the 6 epochs"),
        ({"sample_weight": [-1] * 6}, "not negative"),
        ({"y": [1] * 6}, "one class"),
        ({"X": np.zeros((6, 1, 2, 2))}, "epochs, channels, time"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        network().fit(**{"X": np.zeros((6, 2)), "y": [0, 1] * 3} | arguments)
