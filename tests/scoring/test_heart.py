import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.detectors.rhythm import Heartbeats
from sleepapnea.scoring.heart import choose_beats, heart_rate, pulse_indices


def with_pulse(values, sfreq=1, **fields):
    return sa.Recording("n", {"Pulse": sa.Signal(values, sfreq)}, **fields)


@pytest.mark.parametrize("sfreq", [0.5, 1, 4])
def test_a_pulse_is_a_reading_from_25_to_220_a_minute(sfreq):
    night = with_pulse(np.repeat([0, 24, 25, 220, 221, 255], int(60 * sfreq)), sfreq)
    np.testing.assert_equal(heart_rate(night, None), [np.nan, np.nan, 25, 220, np.nan, np.nan])


def test_every_second_of_pulse_counts():
    assert heart_rate(with_pulse([60, 70] * 30), None).tolist() == [65]


def test_the_pulse_stands_in_where_a_minute_has_too_few_beats():
    beats = Heartbeats("ECG", np.r_[np.arange(0, 60, 0.75), np.arange(60, 90, 0.75)], 120)
    assert heart_rate(with_pulse([55] * 120), beats) == pytest.approx([80, 55])


def test_pulse_indices_cover_the_minutes_that_are_at_least_half_sleep():
    night = sa.Recording("n", stages=["W", "W", "W", "N2"] + ["N2"] * 6)
    indices = pulse_indices(night, np.array([99, 70, np.nan, 50, 54]))
    assert indices == {"mean": 58, "lowest": 50, "highest": 70}


@pytest.mark.parametrize(
    ("irregular", "present", "noted", "refused"),
    [(299, 300, False, False), (300, 901, True, False), (300, 900, True, True)],
)
def test_5_irregular_minutes_get_a_note_and_a_third_of_the_time_gets_no_ahi(
    irregular, present, noted, refused, monkeypatch
):
    monkeypatch.setattr("sleepapnea.detectors.rhythm.fibrillation", lambda _: np.c_[0, irregular])
    beats = Heartbeats("ECG", np.arange(present + 1.0), 2000)
    assert (bool(beats.note), bool(beats.refusal)) == (noted, refused)
    assert not noted or "for 5 min (33% of the beats' time)" in beats.note


def test_a_lead_with_regular_beats_goes_before_chaotic_beat_times(monkeypatch):
    monkeypatch.setattr("sleepapnea.preprocessing.beats.detect_beats", lambda *_: np.arange(600.0))
    chaos = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.1, 780))
    night = sa.Recording("n", {"ECG": sa.Signal(np.zeros(60000), 100)}, beats=chaos)
    assert choose_beats(night, ["ECG"], True, []).name == "ECG"
