import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sleepapnea as sa
from sleepapnea.io import FormatError


def make_raw(names=("C3", "C4"), types="eeg", seed=0):
    volts = np.random.default_rng(seed).normal(0, 3e-5, (len(names), 1200))
    return mne.io.RawArray(volts, mne.create_info(list(names), 10, types), verbose="error")


def test_bad_spans_are_missing_and_give_no_labelled_epoch():
    raw = make_raw()
    labels = ["bad_movement", "BAD_lead", "Hypopnea"]
    raw.set_annotations(
        mne.Annotations([35, 70, 95], [5, 2, 12], labels, ch_names=[[], ["C4"], []])
    )
    night = sa.read_recording(raw)
    missing = {name: np.flatnonzero(np.isnan(s.data)).tolist() for name, s in night.signals.items()}
    assert missing == {"C3": [*range(350, 400)], "C4": [*range(350, 400), *range(700, 720)]}
    assert sa.make_epochs(night)[1].tolist() == [0, 0, 1]
    assert not np.isnan(raw.get_data()).any()


def test_a_bad_channel_comes_only_by_name():
    raw = make_raw()
    raw.info["bads"] = ["C3"]
    assert sa.read_recording(raw).channels == sa.read_recording(raw, "eeg").channels == ["C4"]
    assert sa.read_recording(raw, "C3").channels == ["C3"]
    raw.info["bads"] = ["C3", "C4"]
    with pytest.raises((FormatError, KeyError), match="C3"):
        sa.read_recording(raw, "eeg")


def test_types_give_kinds_and_units():
    raw = make_raw(["0", "X1", "Fp1", "SpO2"], ["eeg", "ecg", "eog", "eeg"])
    night = sa.read_recording(raw, ["eeg", "ecg", "eog"])
    assert night.channels == ["EEG 0", "ECG X1", "EOG Fp1"]
    assert_allclose(night.signals["X1"].data, raw.get_data("X1")[0] * 1e3)
    assert_allclose(night.signals["0"].data, raw.get_data([0])[0] * 1e6)


def test_unnamed_nights_are_different_people():
    raws = [sa.read_recording(make_raw(seed=seed)).subject for seed in (0, 1, 1)]
    arrays = [sa.from_arrays({"x": [0, value]}, 1).subject for value in (0, 1, 1)]
    for first, second, again in (raws, arrays):
        assert first != second == again
    assert sa.from_arrays({"x": [0]}, 1, name="a").subject == "a"
