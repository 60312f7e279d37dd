import numpy as np
import pytest
import pywt
from scipy import signal, stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import sleepapnea as sa

RATES = [100, 128, 200, 250]
NOISE = np.random.default_rng(0).normal(size=(3, 2, 3000))
STEPS = [
    sa.BandpassFilter(),
    sa.BandpassFilter(method="fir"),
    sa.NotchFilter(),
    sa.Detrend(),
    sa.Standardize(),
    sa.Standardize("training"),
    sa.Resample(64),
    sa.WaveletDenoiser(),
]


def night(data, sfreq=100, name="EEG"):
    return sa.Recording("n", {name: sa.Signal(data, sfreq)}, events=[])


def through(step, data, sfreq=100):
    return clone(step).fit_transform(night(data, sfreq)).signals["EEG"].data


def gain(step, freq, sfreq):
    """The complex gain for a cosine, away from the ends."""
    phase = 2 * np.pi * freq * np.arange(200 * sfreq) / sfreq
    middle = slice(50 * sfreq, 150 * sfreq)
    wave, out = np.cos(phase), through(step, np.cos(phase), sfreq)
    return np.vdot(np.exp(1j * phase)[middle], out[middle]) / np.sum(wave[middle] ** 2)


@pytest.mark.parametrize(
    ("low", "high", "edges", "kind"),
    [(1, 30, (1, 30), "bandpass"), (None, 30, 30, "low"), (1, None, 1, "high"), (1, 50, 1, "high")],
)
def test_butterworth_equals_scipy(low, high, edges, kind):
    expected = signal.sosfiltfilt(signal.butter(3, edges, kind, fs=100, output="sos"), NOISE)
    result = sa.BandpassFilter(low, high, order=3, sfreq=100).fit_transform(NOISE)
    np.testing.assert_allclose(result, expected, atol=1e-12)


@pytest.mark.parametrize("sfreq", RATES)
@pytest.mark.parametrize("method", ["butter", "fir"])
def test_the_default_band_passes_without_delay(method, sfreq):
    step = sa.BandpassFilter(method=method)
    gains = [gain(step, freq, sfreq) for freq in (0.1, 0.5, 10, 45)]
    np.testing.assert_allclose(gains, [0, 0.5, 1, 0.5], atol=0.02)


@pytest.mark.parametrize("method", ["butter", "fir"])
def test_bands_are_summed(method):
    step = sa.BandpassFilter(bands=[(1, 6), (20, 40)], method=method)
    np.testing.assert_allclose([gain(step, f, 128) for f in (3, 12, 28)], [1, 0, 1], atol=0.02)


@pytest.mark.parametrize("sfreq", RATES)
def test_the_notch_works_up_to_nyquist(sfreq):
    gains = [gain(sa.NotchFilter(), freq, sfreq) for freq in (10, 50)]
    np.testing.assert_allclose(gains, [1, 0], atol=0.01)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (sa.BandpassFilter(0.5, 70), "'EEG', 0.5-70 Hz.*Nyquist frequency, 50 Hz"),
        (sa.BandpassFilter(bands=[(1, 4), (55, 60)]), "55-60 Hz.*Nyquist"),
        (sa.BandpassFilter(30, 10), "low < high"),
        (sa.BandpassFilter(method="cheby"), "butter"),
        (sa.NotchFilter(60), "60 Hz is above the Nyquist"),
        (sa.Resample(0), "positive"),
        (sa.Standardize("epoch"), "after Epocher"),
        (sa.Epocher(context=-1), "at least 0"),
        (sa.DWTSubbands("morl"), "Unknown wavelet"),
        (sa.PickChannels("ecg"), "no channel 'ecg'.*EEG"),
        (sa.Detrend(channels=3), "no channel 3"),
    ],
)
def test_bad_parameters_fail_at_fit(step, message):
    with pytest.raises(ValueError, match=message):
        step.fit(night(NOISE.ravel()))


@pytest.mark.parametrize("trend", ["linear", "constant"])
def test_detrend_equals_scipy(trend):
    data = NOISE.cumsum(axis=-1)
    result = sa.Detrend(trend).fit_transform(data)
    np.testing.assert_allclose(result, signal.detrend(data, type=trend), atol=1e-10)


@pytest.mark.parametrize(("old", "new"), [(250, 100), (100, 128), (1, 100), (62.4725, 100)])
def test_resampling_keeps_the_wave_its_level_and_its_timing(old, new):
    def wave(n, sfreq):
        return 95 + np.sin(2 * np.pi * min(old, new) / 20 * np.arange(n) / sfreq)

    result = through(sa.Resample(new), wave(round(200 * old), old), old)
    assert len(result) == pytest.approx(200 * new, abs=1)
    middle = slice(20 * new, -20 * new)
    np.testing.assert_allclose(result[middle], wave(len(result), new)[middle], atol=0.01)


def test_standardising_per_recording_and_per_epoch():
    data = 5 + 3 * NOISE
    np.testing.assert_allclose(through(sa.Standardize(), data.ravel()), stats.zscore(data.ravel()))
    np.testing.assert_allclose(sa.Standardize("epoch").fit_transform(data), stats.zscore(data, -1))
    with pytest.raises(ValueError, match="before Epocher"):
        make_pipeline(sa.Epocher(), sa.Standardize()).fit(night(data.ravel()))


@pytest.mark.parametrize("before", [[], [sa.Epocher()]])
def test_training_statistics_come_from_the_training_rows_alone(before):
    data = NOISE.reshape(6, 3000) + 100 * np.arange(6)[:, None]
    X, _, _ = sa.make_epochs([night(data.ravel())])
    scaler = make_pipeline(*before, sa.Standardize("training")).fit(X[[0, 2]])[-1]
    np.testing.assert_allclose(
        [*scaler.mean_, *scaler.scale_], [data[:3:2].mean(), data[:3:2].std()]
    )


def test_each_kind_of_signal_can_have_its_own_filter():
    source = sa.datasets.simulate_cohort(1, 60)[0]
    result = sa.BandpassFilter(1, 30, channels=["effort", "eeg"]).fit_transform(source)
    changed = [n for n, s in source.signals.items() if (s.data != result.signals[n].data).any()]
    assert changed == ["EEG", "Thorax", "Abdomen"]
    with pytest.raises(ValueError, match="'SpO2'.*Nyquist"):
        sa.BandpassFilter(1, 30).fit(source)


def test_picking_from_arrays_and_epochs():
    np.testing.assert_array_equal(sa.PickChannels([1]).fit_transform(NOISE), NOISE[:, 1:])
    epochs = make_pipeline(sa.Epocher(sfreq=100), sa.PickChannels([1, 0])).fit_transform(NOISE)
    assert epochs.channels == ["ch1", "ch0"]
    np.testing.assert_array_equal(epochs, NOISE[:, ::-1])


@pytest.mark.parametrize("step", STEPS, ids=repr)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_missing_sample_spoils_only_its_neighbourhood(step, bad):
    clean = NOISE.ravel()
    data = clean.copy()
    data[9000] = bad
    result, expected = through(step, data), through(step, clean)
    assert 1 <= np.sum(~np.isfinite(result)) <= 2
    far = np.abs(np.linspace(0, 18000, len(result)) - 9000) > 1000
    np.testing.assert_allclose(result[far], expected[far], atol=0.01)
    np.testing.assert_array_equal(data[9000], bad)


@pytest.mark.parametrize("step", STEPS, ids=repr)
def test_flat_short_and_wholly_missing_signals(step):
    assert np.ptp(through(step, np.full(3000, 7.3))) < 1e-12
    assert np.isnan(through(step, np.full(300, np.nan))).all()
    for n in (1, 2, 20):
        assert np.isfinite(through(step, NOISE[0, 0, :n])).all()


@pytest.mark.parametrize("n_times", [3000, 1001])
def test_subbands_equal_pywavelets(n_times):
    data = NOISE[..., :n_times].copy()
    bands = sa.DWTSubbands("sym5", 3).fit_transform(data).reshape(3, 2, 4, n_times)
    expected = pywt.mra(data, "sym5", 3, transform="dwt", mode="symmetric")
    np.testing.assert_allclose(bands, np.stack(expected, axis=2), atol=1e-10)


@pytest.mark.parametrize(
    ("sfreq", "level", "delta"), [(100, 4, 3.125), (128, 4, 4), (200, 5, 3.125), (250, 5, 3.90625)]
)
def test_default_subbands_are_the_five_rhythms(sfreq, level, delta):
    step = sa.DWTSubbands(sfreq=sfreq)
    sines = np.sin(2 * np.pi * np.outer([1.5, 5.5, 10, 20, 42], np.arange(3000) / sfreq))[:, None]
    bands = step.fit_transform(sines)
    assert (step.level_, step.bands_["delta"], step.bands_["gamma"][1]) == (
        level,
        (0, delta),
        sfreq / 2,
    )
    assert bands.var(axis=-1).argmax(axis=1).tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(bands.sum(axis=1, keepdims=True), sines, atol=1e-12)


def test_a_signal_too_slow_for_the_rhythms_needs_a_level():
    with pytest.raises(ValueError, match="gamma band is above the Nyquist.*level="):
        sa.DWTSubbands(sfreq=8).fit(NOISE)


def test_denoising_equals_pywavelets_thresholding():
    data = np.sin(np.arange(3000) / 5) * 5 + NOISE[0, 0]
    coarse, *details = pywt.wavedec(data, "db4", level=4)
    threshold = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(3000))
    expected = pywt.waverec([coarse, *(pywt.threshold(d, threshold) for d in details)], "db4")
    np.testing.assert_allclose(through(sa.WaveletDenoiser(), data), expected, atol=1e-12)


def test_splits_cut_the_band_from_low_to_high():
    noise = np.random.default_rng(0).normal(size=(1, 1, 3000))
    expected = sum(
        signal.sosfiltfilt(signal.butter(4, band, "bandpass", fs=100, output="sos"), noise)
        for band in [(1, 4), (4, 8), (8, 10)]
    )
    step = sa.BandpassFilter(1, 10, splits=(8, 0.5, 4, 12), sfreq=100)
    np.testing.assert_allclose(step.fit_transform(noise), expected, atol=1e-12)
    with pytest.warns(UserWarning, match="ignores low, high"):
        sa.BandpassFilter(high=30, bands=[(1, 4)], sfreq=100).fit(noise)
