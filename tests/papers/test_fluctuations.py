import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import sleepapnea as sa

TIME = np.arange(3600.0)
CYCLE = np.sin(2 * np.pi * TIME / 48)


def of_spo2(values, sfreq=1):
    night = sa.Recording("night", {"SaO2": sa.Signal(values, sfreq)})
    signals = sa.papers.Fluctuations("spo2").fit_transform(night).signals
    return {name: signal.data for name, signal in signals.items()}


def of_beats(mean_rr):
    rate = 1 / (mean_rr * np.exp(0.1 * CYCLE))
    beats = np.interp(np.arange(rate.sum() - 1), np.cumsum(rate), TIME)
    steps = make_pipeline(sa.Tachogram(), sa.papers.Fluctuations())
    return steps.fit_transform(sa.Recording("night", beats=beats, duration=3600)).signals


def test_a_cycle_of_three_points_swings_by_two_units():
    channels = of_spo2(93 + 3 * CYCLE)
    middle = slice(100, -100)
    assert np.sinh(channels["swing"][middle]).max() == pytest.approx(2, rel=0.06)
    assert np.abs(channels["level"][middle]).max() < 0.02


def test_the_heart_rate_itself_is_removed():
    slow, fast = of_beats(1.1), of_beats(0.7)
    np.testing.assert_allclose(slow["swing"].data[20:-20], fast["swing"].data[20:-20], atol=0.15)
    assert np.sinh(slow["swing"].data[100:-100]).max() == pytest.approx(0.1 / 0.05, rel=0.06)


def test_the_sampling_rate_and_the_unit_do_not_matter():
    spo2 = 93 + 3 * CYCLE
    expected, found = of_spo2(spo2), of_spo2(np.repeat(spo2 / 100, 8), 8)
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-3)


def test_short_dropouts_are_bridged_and_long_ones_are_missing():
    spo2 = 93 + 3 * CYCLE
    spo2[600:620] = spo2[1200:1500] = 0
    swing = of_spo2(spo2)["swing"]
    missing = np.flatnonzero(np.isnan(swing)) * 3600 / len(swing)
    assert (missing.min(), missing.max()) == pytest.approx((1200, 1500), abs=20)
    assert np.isnan(of_spo2(np.zeros(3600))["swing"]).all()


def test_it_needs_whole_nights_with_the_signal():
    with pytest.raises(ValueError, match="before Epocher"):
        sa.papers.Fluctuations().fit(np.ones((3, 1, 100)))
    with pytest.raises(ValueError, match="EEG"):
        sa.papers.Fluctuations("spo2").fit(sa.Recording("n", {"EEG": sa.Signal(TIME, 1)}))
