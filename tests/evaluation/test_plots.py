import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sleepapnea as sa
from sleepapnea import evaluation as ev
from sleepapnea.evaluation.saliency import attributions


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def result(table):
    return ev.evaluate(GaussianNB(), *table, cv=2)


@pytest.fixture
def night():
    wave = np.sin(2 * np.pi * 10 * np.arange(30_000) / 100)
    wave[5000:5100] = np.nan
    signals = {"EEG": sa.Signal(wave, 100, "uV"), "SpO2": sa.Signal(np.full(300, 96), 1)}
    return sa.Recording("night", signals, events=[(100, 20, "hypopnea"), (250, 20, "apnea")])


def test_curves_enclose_their_metrics(result, ax):
    assert ev.plot_roc(result, ax=ax) is ax
    x, y = ax.lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(result.summary["auroc"])
    ax.clear()
    recall, precision = ev.plot_precision_recall({"bayes": result}, ax=ax).lines[0].get_data()
    assert -np.sum(np.diff(recall) * precision[:-1]) == pytest.approx(result.summary["auprc"])


def test_three_classes_get_three_curves_in_a_new_figure(table):
    X, y, people = table
    ax = ev.plot_roc(ev.evaluate(GaussianNB(), X, y + (X[:, 1] > 0), people, cv=2))
    plt.close(ax.figure)
    assert len(ax.get_legend().get_texts()) == 3


def test_confusion_matrix_has_true_classes_as_rows(result, ax):
    ev.plot_confusion_matrix(result, ax=ax)
    missed = next(text for text in ax.texts if text.get_position() == (0, 1))
    table = result.predictions
    assert int(missed.get_text().split()[0]) == np.sum(table["y_true"] > table["y_pred"])


def test_comparison_draws_the_intervals(result, ax):
    ev.plot_comparison({"bayes": result}, "mcc", ax=ax)
    assert list(ax.lines[0].get_xdata()) == result.intervals().loc["mcc"].tolist()[1:]


def test_signals_and_events_keep_the_nights_clock(night, ax):
    ev.plot_signals(night, start=90, stop=150, ax=ax)
    assert [line.get_xdata()[0] for line in ax.lines] == [90, 90]
    [shading] = ax.collections
    assert shading.get_label() == "hypopnea"
    assert set(shading.get_paths()[0].vertices[:, 0]) == {100, 120}


def test_a_long_signal_is_thinned_and_keeps_its_peaks(night, ax):
    heights = ev.plot_signals(night, "eeg", ax=ax).lines[0].get_ydata()
    assert len(heights) <= 20_000
    assert np.nanmax(heights) - np.nanmin(heights) == pytest.approx(0.8)


def test_spectrum_peaks_at_the_tone_despite_a_gap(night, ax):
    freqs, power = ev.plot_spectrum(night, ax=ax).lines[0].get_data()
    assert freqs[power.argmax()] == 10
    assert np.trapezoid(power, freqs) == pytest.approx(0.5, rel=0.01)
    with pytest.raises(ValueError, match="flat or missing"):
        ev.plot_spectrum(night, "spo2", ax=ax)


def test_subbands_put_the_tone_in_alpha(night, ax):
    ev.plot_subbands(night, ax=ax)
    strongest = 1 + np.argmax([np.std(line.get_ydata()) for line in ax.lines[1:]])
    assert ax.get_yticklabels()[strongest].get_text().startswith("alpha")


def test_history_and_saliency_of_features(cohort, ax):
    X, y, _ = cohort
    network = sa.DenseClassifier(epochs=2, batch_size=64, random_state=0)
    pipe = make_pipeline(sa.WelchBandPower(), StandardScaler(), network).fit(X, y)
    ev.plot_history(pipe, ax=ax)
    assert ax.lines[1].get_ydata().tolist() == network.history_["val_loss"]
    widths = []
    for rows in (X[:30], X.recordings[0]):
        ax.clear()
        widths.append([bar.get_width() for bar in ev.plot_saliency(pipe, rows, 3, ax=ax).patches])
    assert widths[0] == pytest.approx(widths[1])
    assert {label.get_text() for label in ax.get_yticklabels()} == set(
        pipe[0].get_feature_names_out()
    )


def test_saliency_finds_a_planted_pause(ax):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 2, 50)), np.arange(300) % 2
    X[:, 1] = 0.1 * X[:, 1] + 2 * (-1) ** np.arange(50)
    X[y == 1, 1, 30:35] = 0
    network = sa.DenseClassifier(dense_units=8, epochs=10, learning_rate=0.01, random_state=0)
    heat = ev.plot_saliency(network.fit(X, y), X, 1, ax=ax).images[0].get_array()
    channel, sample = np.unravel_index(heat.argmax(), heat.shape)
    assert channel == 1 and 30 <= sample < 35
    rows = X[:6].astype("float32")
    proba = network.predict_proba(rows)[:, 1]
    total = attributions(network.model_, rows[1], rows[2:], 1).sum()
    assert total == pytest.approx(proba[1] - proba[2:].mean(), abs=0.02)
