import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, signal, stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import sleepapnea as sa
from sleepapnea.features.templates import count_matches

BANDS = [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
WALKS = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(3, 2, 3000)))
OTHERS = ["permutation", "svd", "lziv", "petrosian", "katz", "dfa", "zero_crossings"]
OTHERS += ["hjorth_mobility", "hjorth_complexity"]


def welch_power(data, sfreq, bands, n_window):
    freqs, density = signal.welch(data, sfreq, nperseg=n_window)
    inside = [(freqs >= low - 1e-9) & (freqs <= high + 1e-9) for low, high in bands]
    return np.stack([integrate.simpson(density[..., i], dx=freqs[1]) for i in inside], axis=-1)


@pytest.mark.parametrize("sfreq", [100, 128, 200, 250])
def test_band_power_equals_scipy(sfreq):
    power = welch_power(WALKS, sfreq, BANDS, 4 * sfreq)
    relative = power / power.sum(axis=-1, keepdims=True)
    for options, expected in [
        ({}, power),
        ({"relative": True}, relative),
        ({"log": True}, np.log10(power)),
        ({"relative": True, "log": True}, np.log10(relative)),
    ]:
        result = sa.WelchBandPower(sfreq=sfreq, **options).fit_transform(WALKS)
        np.testing.assert_allclose(result, expected.reshape(3, 10), rtol=1e-10)


@given(st.integers(30, 400), st.integers(0, 42), st.integers(8, 50))
def test_any_window_and_band_equal_scipy(n_window, low, width):
    bands = [(low, min(50, low + width))]
    result = sa.WelchBandPower(bands, window=n_window / 100, sfreq=100).fit_transform(WALKS)
    np.testing.assert_allclose(result, welch_power(WALKS, 100, bands, n_window)[..., 0], rtol=1e-9)


def test_a_band_above_nyquist_is_named():
    with pytest.raises(ValueError, match="gamma band, 30-45 Hz.*Nyquist frequency, 32 Hz"):
        sa.WelchBandPower(sfreq=64).fit(WALKS)


def test_bands_that_cannot_be_measured_are_refused():
    with pytest.raises(ValueError, match="cannot resolve the cycle band.*window=67"):
        sa.WelchBandPower({"cycle": (0.01, 0.04)}, sfreq=1).fit(WALKS)
    with pytest.raises(ValueError, match="a low and a high edge"):
        sa.WelchBandPower((1, 4), sfreq=100).fit(WALKS)
    open_ended = sa.WelchBandPower([(30, None)], sfreq=100).fit_transform(WALKS)
    np.testing.assert_allclose(open_ended, welch_power(WALKS, 100, [(30, 50)], 400)[..., 0])


def test_statistics_equal_scipy():
    expected = {
        "mean": WALKS.mean(-1),
        "std": stats.tstd(WALKS, axis=-1, ddof=0),
        "variance": stats.moment(WALKS, 2, axis=-1),
        "skewness": stats.skew(WALKS, axis=-1),
        "kurtosis": stats.kurtosis(WALKS, axis=-1),
        "iqr": stats.iqr(WALKS, axis=-1),
    }
    result = sa.StatisticalFeatures(list(expected)).fit_transform(WALKS)
    np.testing.assert_allclose(
        result, np.stack([*expected.values()], -1).reshape(3, -1), rtol=1e-10
    )
    by_hand = sa.StatisticalFeatures(["min", "max", "median", "line_length", "power"])
    assert by_hand.fit_transform([[[1, 5, -1]]]).tolist() == [[-1, 5, 1, 5, 9]]


def test_relative_power_is_shared_within_each_channel():
    subbands = make_pipeline(sa.Epocher(sfreq=100), sa.DWTSubbands()).fit_transform(WALKS)
    power = np.mean(np.asarray(subbands) ** 2, axis=-1).reshape(3, 2, 5)
    result = sa.StatisticalFeatures(["relative_power"]).fit_transform(subbands)
    np.testing.assert_allclose(result.reshape(3, 2, 5), power / power.sum(-1, keepdims=True))


@given(st.integers(0, 99), st.sampled_from([6, 17, 200, 1023, 1025, 1027, 2100]), st.integers(1, 4))
def test_template_counts_equal_brute_force(seed, n, order):
    x = np.random.default_rng(seed).integers(0, 6, n).astype(float)  # Ties at the tolerance.
    close = np.abs(x[:, None] - x) <= 1
    counts = count_matches(x, np.argsort(x), order, 1.0)
    for length, count in zip((order, order + 1), counts, strict=True):
        size = n - length + 1
        match = np.all([close[k : k + size, k : k + size] for k in range(length)], axis=0)
        np.testing.assert_array_equal(count, match.sum(axis=1))


def assert_equals_antropy(rows, order=2, tolerance=0.2, kmax=10):
    import antropy

    expected = [
        [
            antropy.spectral_entropy(x, 100),
            antropy.app_entropy(x, order, tolerance * x.std()),
            antropy.sample_entropy(x, order, tolerance * x.std()),
            antropy.higuchi_fd(x, kmax),
        ]
        for x in rows
    ]
    result = sa.EntropyFeatures(order=order, tolerance=tolerance, kmax=kmax).fit_transform(rows)
    np.testing.assert_allclose(result[:, :3], np.array(expected)[:, :3], rtol=0, atol=1e-9)
    np.testing.assert_allclose(result[:, 3], np.array(expected)[:, 3], rtol=0, atol=1e-8)


@pytest.mark.xdist_group("antropy")
class TestAgainstAntropy:
    def test_defaults_and_options(self):
        assert_equals_antropy(WALKS[:, 0])
        assert_equals_antropy(WALKS[:, 1, :777].copy(), order=3, tolerance=0.35, kmax=6)
        assert_equals_antropy(WALKS.reshape(3, -1)[:1])

    def test_real_eeg(self, data_dir):
        with np.load(data_dir / "excerpts/ucddb-eeg/ucddb018.npz") as file:
            assert_equals_antropy(file["digital"][100:700:100] * file["gain"])

    def test_other_measures(self):
        import antropy as ant

        x = WALKS[0, 0]
        expected = [ant.perm_entropy(x), ant.svd_entropy(x)]
        expected += [ant.lziv_complexity(x > np.median(x), normalize=True), ant.petrosian_fd(x)]
        expected += [ant.katz_fd(x), ant.detrended_fluctuation(x), ant.num_zerocross(x)]
        expected += ant.hjorth_params(x)
        np.testing.assert_allclose(sa.EntropyFeatures(OTHERS).fit_transform([[x]])[0], expected)

    @pytest.mark.parametrize("n_times", [1, 3, 4, 10, 59, 60])
    def test_short_epochs_never_raise(self, n_times):
        result = sa.EntropyFeatures(OTHERS).fit_transform(WALKS[:, :1, :n_times])
        expected = [n_times < (60 if name == "dfa" else 4) for name in OTHERS]
        assert np.isnan(result).all(axis=0).tolist() == expected


def test_sample_entropy_without_a_match_is_its_upper_bound():
    result = sa.EntropyFeatures(["sample"], tolerance=0.01).fit_transform([[np.arange(7)]])
    assert result[0, 0] == pytest.approx(np.log(10))  # Five templates make ten pairs.


@pytest.mark.parametrize(
    ("step", "flat"),
    [
        (sa.WelchBandPower(sfreq=100), [0] * 5),
        (sa.WelchBandPower(sfreq=100, relative=True), [0] * 5),
        (sa.WelchBandPower(sfreq=100, log=True), [-30] * 5),
        (sa.StatisticalFeatures(), [0.1, 0, 0, 0, 0]),
        (sa.EntropyFeatures(), [0, 0, 0, 1]),
    ],
    ids=repr,
)
def test_flat_missing_and_clipped_epochs(step, flat):
    data = WALKS.copy()
    data[0, 0], data[1, 0, 5], data[2, 0] = 0.1, np.nan, np.clip(data[2, 0], -0.5, 0.5)
    result, clean = (clone(step).fit_transform(x).reshape(3, 2, -1) for x in (data, WALKS))
    np.testing.assert_allclose(result[0, 0], flat, atol=1e-15)
    assert np.isnan(result[1, 0]).all()
    assert np.isfinite(result[2, 0]).all()
    np.testing.assert_array_equal(result[:, 1], clean[:, 1])


def test_a_flat_night_stays_flat_through_filter_and_wavelets():
    night = sa.Recording("n", {"EEG": sa.Signal(np.full(6000, 3.3), 100)})
    steps = make_pipeline(sa.BandpassFilter(), sa.Epocher(), sa.DWTSubbands(), sa.EntropyFeatures())
    assert steps.fit_transform(night).tolist() == [[0, 0, 0, 1] * 5] * 2


def test_epochs_too_short_for_a_measure_give_nan():
    short = WALKS[:1, :1, :19]
    assert np.isnan(sa.EntropyFeatures().fit_transform(short)).tolist() == [[0, 0, 0, 1]]
    assert np.isnan(sa.WelchBandPower(sfreq=100).fit_transform(short)).tolist() == [[1, 1, 1, 0, 0]]


@pytest.mark.parametrize("measures", [[], ["sample", "sample"], ["shannon"]])
def test_bad_measures_list_the_choices(measures):
    with pytest.raises(ValueError, match="approximate"):
        sa.EntropyFeatures(measures).fit(WALKS)


def test_threads_do_not_change_the_result(monkeypatch):
    data = np.tile(WALKS, (60, 1, 1)) * np.arange(1, 181)[:, None, None]
    tables = []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        tables.append(sa.WelchBandPower(sfreq=100).fit_transform(data))
    np.testing.assert_array_equal(*tables)


def test_higuchis_dimension_is_1_for_a_line_and_undefined_for_an_exact_repeat():
    result = sa.EntropyFeatures(["higuchi"]).fit_transform([[np.arange(51)], [np.arange(51) % 3]])
    np.testing.assert_allclose(result[:, 0], [1, np.nan])


@pytest.mark.parametrize("n_times", [20, 21])
def test_spectral_entropy_is_that_of_scipys_periodogram(n_times):
    data = WALKS[..., :n_times]
    expected = stats.entropy(signal.periodogram(data)[1], base=2, axis=-1)
    np.testing.assert_allclose(sa.EntropyFeatures(["spectral"]).fit_transform(data), expected)


def test_silent_channels_have_no_share_of_the_power():
    result = sa.StatisticalFeatures(["relative_power"]).fit_transform(np.zeros((1, 2, 10)))
    assert result.tolist() == [[0, 0]]


def test_one_band_that_is_too_narrow_is_refused_among_others():
    with pytest.raises(ValueError, match="cannot resolve the narrow band"):
        sa.WelchBandPower({"wide": (1, 30), "narrow": (10, 10.1)}, sfreq=100).fit(WALKS)
