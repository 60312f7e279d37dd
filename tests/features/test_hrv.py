import numpy as np
import pytest
from scipy import signal, stats
from sklearn.pipeline import make_pipeline

import sleepapnea as sa


def features(night, duration=60, **options):
    X = sa.EpochIndex.from_recordings(night, duration)
    return sa.HRVFeatures(**options).set_output(transform="pandas").fit_transform(X)


def from_beats(beats, **options):
    return features(sa.Recording("n", beats=beats, duration=600), **options)


def modulated(freq, depth, seconds=600):
    beats = [0.0]
    while beats[-1] < seconds:
        beats.append(beats[-1] + 0.8 + depth * np.sin(2 * np.pi * freq * beats[-1]))
    return np.array(beats)


def test_time_measures_follow_their_definitions():
    beats = np.cumsum(0.85 + np.random.default_rng(0).gamma(4, 0.015, 700))
    rr = np.diff(beats)[(beats[1:] >= 180) & (beats[1:] < 360)]
    expected = {
        "mean_rr": rr.mean(),
        "relative_rr": rr.mean() / np.median(np.diff(beats)),
        "sdnn": rr.std(ddof=1),
        "cv": stats.variation(rr, ddof=1),
        "rmssd": np.sqrt(np.mean(np.diff(rr) ** 2)),
        "pnn50": np.mean(np.abs(np.diff(rr)) > 0.05),
        "skewness": stats.skew(rr),
        "kurtosis": stats.kurtosis(rr),
    }
    row = from_beats(beats).iloc[4]
    np.testing.assert_allclose(
        row[[f"{n}_180s" for n in expected]], [*expected.values()], rtol=1e-8
    )


@pytest.mark.parametrize(
    ("freq", "band"), [(0.016, "slow_cycle"), (0.03, "fast_cycle"), (0.08, "lf"), (0.2, "hf")]
)
def test_a_rhythm_lands_in_its_band_with_its_power(freq, band):
    row = from_beats(modulated(freq, 0.05)).iloc[5]
    assert row[f"{band}_420s"] == pytest.approx(0.05**2 / 2, rel=0.2)
    assert row[f"{band}_share_420s"] > 0.98
    assert row["peak_frequency_420s"] == pytest.approx(freq, abs=0.002)


@pytest.mark.parametrize(
    ("freq", "band"),
    [
        (0.007, "vlf"),
        (0.013, "slow_cycle"),
        (0.019, "slow_cycle"),
        (0.025, "fast_cycle"),
        (0.037, "fast_cycle"),
        (0.043, "lf"),
        (0.147, "lf"),
        (0.153, "hf"),
        (0.397, "hf"),
    ],
)
def test_the_bands_have_their_published_edges(freq, band):
    beats = modulated(freq, 0.03, seconds=3000)
    night = sa.Recording("n", beats=beats, duration=3000)
    assert features(night, 3000, windows=[2400]).loc[0, f"{band}_share_2400s"] > 0.95


def test_hf_ends_at_the_task_forces_edge():
    inside, beyond = (from_beats(modulated(f, 0.03)).loc[5, "hf_420s"] for f in (0.39, 0.41))
    assert beyond < inside / 50


@pytest.mark.parametrize(("freq", "share"), [(0.012, 1), (0.033, 1), (0.05, 0)])
def test_the_standard_vlf_band_holds_the_apnea_cycle(freq, share):
    power = from_beats(modulated(freq, 0.05), measures="vlf_standard").iloc[5, -1]
    assert power / (0.05**2 / 2) == pytest.approx(share, abs=0.03)


def test_scaling_gives_quantiles_of_the_whole_night_whichever_epochs_are_asked_for():
    night = sa.datasets.simulate_cohort(1, 1200, channels=["EEG"])[0]
    X, plain = sa.EpochIndex.from_recordings(night, 60), features(night)
    step = sa.HRVFeatures(scale="night").set_output(transform="pandas").fit(X)
    table = step.transform(X)
    for name in ("mean_rr_60s", "pnn50_60s", "lf_hf_420s"):
        expected = [stats.percentileofscore(plain[name], x, "mean") / 100 for x in plain[name]]
        np.testing.assert_allclose(table[f"{name}_quantile"], expected)
    np.testing.assert_array_equal(table["lf_hf_60s"], plain["lf_hf_60s"])
    assert "mean_rr_60s" not in table
    np.testing.assert_array_equal(step.transform(X[[7, 2]]), table.iloc[[7, 2]])
    with pytest.raises(ValueError, match="needs whole nights"):
        sa.HRVFeatures(scale="night", sfreq=100).fit(np.ones((2, 1, 6000)))


def test_beats_are_never_sought_in_an_eeg():
    night = sa.datasets.simulate_cohort(1, 600, channels=["EEG"])[0]
    X = sa.EpochIndex.from_recordings(night, 60)
    table = make_pipeline(sa.Epocher(), sa.WelchBandPower(), sa.HRVFeatures()).fit_transform(X)
    np.testing.assert_array_equal(table[:, 5:], features(night))
    with pytest.raises(ValueError, match="no channel 'ecg'"):
        make_pipeline(sa.Epocher(), sa.Tachogram()).fit(X)


def test_a_sine_has_the_cycle_measures_of_a_sine():
    row = from_beats(modulated(1 / 42, 0.05)).iloc[5].filter(like="420s")
    assert row["cycle_repeat_420s"] == pytest.approx(1 - 42 / 420, abs=0.02)
    assert row["cycle_reversal_420s"] == pytest.approx(-(1 - 21 / 420), abs=0.02)
    assert row["cycle_kurtosis_420s"] == pytest.approx(-1.5, abs=0.02)
    assert row["slope_kurtosis_420s"] == pytest.approx(-1.5, abs=0.05)


def test_a_sharp_rise_in_heart_rate_skews_the_slope():
    beats = [0.0]
    while beats[-1] < 600:
        beats.append(beats[-1] + 0.8 + 0.15 * (beats[-1] % 50) / 50)
    assert from_beats(beats).loc[5, "slope_skewness_420s"] < -2


def test_steady_breathing_is_a_narrow_and_even_ripple():
    steady = modulated(0.25, 0.04)
    bursts = np.where(steady % 60 < 30, steady, steady - np.gradient(np.gradient(steady)) / -2)
    even, uneven = (from_beats(beats).iloc[5] for beats in (steady, bursts))
    assert even["rsa_variation_420s"] < 0.05 < 0.2 < uneven["rsa_variation_420s"]
    assert even["hf_entropy_420s"] < uneven["hf_entropy_420s"] - 0.05 < 0.5


def test_measures_can_be_chosen():
    beats = modulated(0.03, 0.05)
    everything = from_beats(beats)
    for measures in ["shape", ["sdnn", "lf"]]:
        table = from_beats(beats, measures=measures)
        assert "mean_rr_60s" not in table
        assert table.equals(everything[table.columns])


def test_missed_and_false_beats_are_left_out():
    beats = np.sort(np.r_[np.delete(np.arange(0.0, 600), 90), 100.4])
    row = from_beats(beats).iloc[1]
    assert (row["mean_rr_60s"], row["rmssd_60s"], row["lf_hf_60s"]) == (1, 0, 0)
    assert row["coverage_60s"] == pytest.approx(57 / 60)


def test_a_gap_spoils_only_the_windows_that_it_empties():
    beats = modulated(0.03, 0.05)
    table = from_beats(beats[(beats < 240) | (beats > 300)])
    assert table.isna().any(axis=1).tolist() == [i == 4 for i in range(10)]
    assert table.loc[4, "coverage_60s"] == 0
    assert table.filter(like="180s").notna().all(axis=None)


@pytest.mark.parametrize("beats", [[], [3.0], [3.0, 4.0]])
def test_a_night_without_beats(beats):
    table = from_beats(beats, windows=[60])
    assert table.drop(columns="coverage_60s").isna().all(axis=None)


def test_beats_in_samples_are_reported():
    with pytest.warns(UserWarning, match="80 s apart.*in seconds"):
        from_beats(np.arange(0, 60000, 80))


def test_detected_beats_give_the_features_of_annotated_ones():
    night = sa.datasets.simulate_cohort(1, 600, channels=["EEG", "ECG"], sfreq=200)[0]
    columns = ["mean_rr_60s", "sdnn_60s", "lf_60s"]
    annotated = features(night)[columns]
    np.testing.assert_allclose(features(night.replace(beats=None))[columns], annotated, rtol=0.05)
    array = night.signals["ECG"].data.reshape(10, 1, -1)
    by_row = sa.HRVFeatures([60], sfreq=200).fit_transform(array)
    np.testing.assert_allclose(by_row[:, 0], annotated["mean_rr_60s"], rtol=0.01)
    with pytest.raises(ValueError, match="no beat times, has no channel 'ecg'"):
        features(night.pick("EEG").replace(beats=None))


def test_spectral_measures_equal_scipys_periodogram():
    beats = np.cumsum(np.random.default_rng(0).uniform(0.85, 0.95, 700))
    series = np.interp(np.arange(330 - 128, 330 + 128, 0.5), beats[1:], np.diff(beats))
    freqs, density = signal.periodogram(series, 2, "hann")
    edges = {"vlf": 0.0033, "slow_cycle": 0.01, "fast_cycle": 0.022, "lf": 0.04, "hf": 0.15}
    _, *bands, _ = np.split(density / 256, np.searchsorted(freqs, [*edges.values(), 0.4]))
    power = dict(zip(edges, map(np.sum, bands), strict=True))
    expected = {
        **power,
        **{f"{band}_share": value / sum(power.values()) for band, value in power.items()},
        "vlf_standard": density[(freqs >= 0.0033) & (freqs < 0.04)].sum() / 256,
        "lf_hf": power["lf"] / power["hf"],
        "peak_frequency": freqs[np.argmax(density * (freqs >= 0.01) * (freqs < 0.4))],
        "hf_entropy": stats.entropy(bands[-1], base=len(bands[-1])),
    }
    row = from_beats(beats, windows=[256], measures=list(expected)).iloc[5]
    np.testing.assert_allclose(row, [*expected.values()], rtol=1e-8)


def test_four_intervals_worked_by_hand():
    def measures(beats):
        night = sa.Recording("n", beats=beats, duration=10)
        return features(night, 10, windows=[10], measures=["pnn50", "rmssd"]).iloc[0].tolist()

    beats = np.cumsum([0, 1, 1.06, 1.01, 1.1])  # Steps of 60, 50 and 90 ms.
    assert measures(beats) == pytest.approx([2 / 3, np.sqrt((60**2 + 50**2 + 90**2) / 3) / 1000])
    assert np.isnan(measures(beats[:-1])).all()


@pytest.mark.parametrize(("seconds", "mean"), [(14, np.nan), (15, 1)])
def test_intervals_must_fill_a_quarter_of_the_window(seconds, mean):
    row = from_beats(np.arange(seconds + 1.0), windows=[60], measures=["mean_rr", "coverage"])
    np.testing.assert_allclose(row.iloc[0], [mean, seconds / 60])


@pytest.mark.parametrize(("period", "length"), [(18, 180), (24, 240), (120, 2400)])
def test_cycles_are_sought_at_lags_of_25_to_90_and_10_to_50_seconds(period, length):
    night = sa.Recording("n", beats=modulated(1 / period, 0.02, 3000), duration=3000)
    row = features(night, 3000, windows=[length], measures=["cycle_repeat", "cycle_reversal"])
    lag = np.arange(0, 90, 0.5)
    of_sine = np.cos(2 * np.pi * lag / period) * (1 - lag / length)
    expected = of_sine[lag >= 25].max(), of_sine[(lag >= 10) & (lag < 50)].min()
    assert row.iloc[0].tolist() == pytest.approx(expected, abs=0.015)


def test_neither_drift_nor_breathing_hides_a_cycle():
    beats = [0.0]
    while (t := beats[-1]) < 600:
        cycle, breathing = np.sin(2 * np.pi * t / 42), np.sin(2 * np.pi * t / 4)
        beats.append(t + 0.7 + t / 2000 + 0.03 * (cycle + breathing))
    row = from_beats(beats, windows=[420]).iloc[5]
    assert row["cycle_repeat_420s"] == pytest.approx(1 - 42 / 420, abs=0.02)
    assert row["cycle_kurtosis_420s"] == pytest.approx(-1.5, abs=0.03)


def test_a_window_cannot_be_given_twice():
    with pytest.raises(ValueError, match="different lengths"):
        from_beats([], windows=[60, 60])
