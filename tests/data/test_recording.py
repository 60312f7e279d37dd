import pickle
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import sleepapnea as sa
from sleepapnea.data.signal import Source


class Ramp(Source):
    reads = 0

    def __len__(self):
        return 1000

    def read(self):
        self.reads += 1
        return np.arange(1000.0)

    def fingerprint(self):
        return "ramp"


def test_a_source_is_read_only_on_demand():
    source = Ramp()
    night = sa.Recording("n", {"EEG": sa.Signal(source, 10)}, events=[]).crop(10)
    X, _, _ = sa.make_epochs([night])
    epochs = sa.Epocher().fit_transform(sa.Detrend().fit_transform(X))
    assert (night.duration, epochs.shape, source.reads) == (90, (3, 1, 300), 0)
    np.asarray(epochs)
    assert source.reads == 1


def test_masked_samples_are_missing():
    signal = sa.Signal(np.ma.masked_equal([97, 0, 95], 0), 1)
    np.testing.assert_array_equal(signal.data, [97, np.nan, 95])


@pytest.mark.parametrize("sfreq", [0, -1, np.nan, np.inf, None, "100", True])
def test_a_rate_must_be_a_positive_number(sfreq):
    with pytest.raises(ValueError, match="sfreq must be a positive number"):
        sa.Signal([1, 2], sfreq)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signals": {"EEG": np.zeros(9)}}, "Signal objects"),
        ({"beats": [0.8, 0.9, 0.7]}, "cumulative sum"),
        ({"events": [(0, 10, "snore")]}, "unknown kind.*snore.*hypopnea"),
        ({"events": [(0, -10, "apnea")]}, "must not be negative"),
        ({"events": [(np.nan, 10, "apnea")]}, "needs an onset"),
        ({"events": pd.DataFrame({"onset": [1]})}, "lack the columns"),
        ({"events": [(pd.Timedelta("1s"), 10, "apnea")]}, "as seconds"),
        ({"stages": ["W", "S2"]}, "unknown stage"),
        ({"labels": [(0, 0, "apnea")]}, "no duration"),
        ({"unscored": [(9, 3)]}, "pairs"),
        ({"duration": -3}, "positive"),
    ],
)
def test_bad_input_names_the_night_and_the_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=f"night7.*{message}"):
        sa.Recording("night7", **arguments)


def test_duration_comes_from_signals_or_else_from_annotations():
    events = [(100, 50, "apnea")]
    assert sa.Recording("n", {"a": sa.Signal(np.zeros(120), 1)}, events=events).duration == 120
    assert sa.Recording("n", events=events, beats=[1, 2]).duration == 150
    assert sa.Recording("n", stages=["W"] * 7).duration == 210


def test_crop_moves_everything_together():
    night = sa.Recording(
        "n",
        {"fast": sa.Signal(np.arange(3000) / 10, 10), "slow": sa.Signal(np.arange(300), 1)},
        beats=np.arange(0.5, 300),
        events=[(10, 10, "apnea"), (55, 15, "hypopnea"), (170, 20, "apnea"), (200, 5, "rera")],
        stages=["W", "W", "N1", "N2", "N2", "N3", "R"],
        unscored=[(0, 70)],
        start=datetime(2020, 1, 1, 23, 59, 30),
        metadata={"ahi": 9, "database": "x"},
    )
    part = night.crop(60, 180)
    assert [signal.data[0] for signal in part.signals.values()] == [60, 60]
    assert [signal.duration for signal in part.signals.values()] == [120, 120]
    assert (part.beats[0], len(part.beats)) == (0.5, 120)
    assert part.events[["onset", "duration"]].to_numpy().tolist() == [[0, 10], [110, 10]]
    assert part.stages["stage"].tolist() == ["N1", "N2", "N2", "N3"]
    assert part.unscored.tolist() == [[0, 10]]
    assert part.start == datetime(2020, 1, 2, 0, 0, 30)
    assert part.metadata == {"database": "x"}
    with pytest.raises(ValueError, match="Cannot crop"):
        night.crop(300)


def test_channels_are_found_by_kind_and_lead():
    signals = {name: sa.Signal([i], 1) for i, name in enumerate(["C3A2", "C4A1", "SaO2"])}
    night = pickle.loads(pickle.dumps(sa.Recording("n", signals)))
    assert night.signals["EEG C4-M1"].data[0] == 1
    assert night.pick(["spo2", "C3-A2"]).channels == ["SaO2", "C3A2"]
    assert night.pick(["spo2", "C3-A2"], rename=True).channels == ["spo2", "C3A2"]
    with pytest.raises(ValueError, match=r"ambiguous.*C3A2.*C4A1"):
        night.pick("eeg")
    with pytest.raises(KeyError, match=r"no channel 'ecg'.*SaO2"):
        night.signals["ecg"]


def test_a_key_is_in_the_signals_exactly_when_it_finds_one():
    signals = dict.fromkeys(["SaO2", "C3-A2", "C4-A1"], sa.Signal([1], 1))
    signals = sa.Recording("night", signals).signals
    for key in ("spo2", "SaO2", "C3M2"):
        assert key in signals
        assert signals.get(key) is signals[key]
    for key in ("ecg", "eeg"):  # Absent, and ambiguous.
        assert key not in signals
        assert signals.get(key) is None
        with pytest.raises(KeyError):
            signals[key]


def test_the_duration_follows_what_is_replaced():
    def spo2(seconds):
        return {"SpO2": sa.Signal(np.full(seconds, 95), 1)}

    night = sa.Recording("night", spo2(60))
    assert [night.replace(signals=spo2(n)).duration for n in (90, 30)] == [90, 30]
    assert night.replace(signals=spo2(90), duration=70).duration == 70
    assert night.replace(signals={}).duration == night.replace(beats=[1, 99]).duration == 60
    stated = sa.Recording("night", spo2(60), duration=50)
    assert [stated.replace(signals=spo2(n)).duration for n in (90, 60, 30)] == [90, 50, 50]
    beats = sa.Recording("night", beats=[1, 2, 40])
    assert [beats.replace(beats=[1, last]).duration for last in (80, 20)] == [80, 40]


def test_unnamed_recordings_are_different_people():
    nights = [sa.from_arrays({"SpO2": np.full(60, 95 + i)}, 1).replace(events=[]) for i in range(3)]
    X, _, groups = sa.make_epochs([*nights, nights[0].crop(30)])
    assert pd.factorize(groups)[0].tolist() == [0, 0, 1, 1, 2, 2, 0]
    assert len(set(X.records)) == 3
    assert sa.from_arrays({"SpO2": np.full(60, 95)}, 1, subject="p1").subject == "p1"
