"""``sleepapnea evaluate --path`` and ``sleepapnea train``, on folders as a user would have them."""

import json
import logging
from functools import partialmethod

import edfio
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import sleepapnea as sa
from sleepapnea import cli
from sleepapnea.detectors import Detector

NAMES = ["p1_a", "p1_b", "p2_a", "p3_a"]


@pytest.fixture(scope="module")
def nights():
    return sa.datasets.simulate_cohort(4, 2400, channels=["SpO2", "EEG"], ahi=25)


def write_folder(folder, nights, *, label="SaO2", eeg_rates=(100,) * 4, events="{}_events.csv"):
    folder.mkdir()
    for name, night, rate in zip(NAMES, nights, eeg_rates, strict=True):
        spo2, eeg = night.signals["SpO2"], sa.Resample(rate).fit_transform(night.pick("EEG"))
        signals = [
            edfio.EdfSignal(spo2.data.astype(float), spo2.sfreq, label=label),
            edfio.EdfSignal(eeg.signals["EEG"].data.astype(float), rate, label="C4-M1"),
        ]
        edfio.Edf(signals).write(folder / f"{name}.edf")
        if events:
            table = night.events[["onset", "duration", "kind"]]
            table.to_csv(folder / events.format(name), index=False)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory, nights):
    return write_folder(tmp_path_factory.mktemp("cohort") / "lab", nights)


def run(capsys, *arguments):
    status = cli.main(list(map(str, arguments)))
    return status, *capsys.readouterr()


def test_evaluate_writes_predictions_metrics_and_plots(capsys, folder, nights, tmp_path):
    command = ["evaluate", "--path", folder, "--baseline", "logistic", "-o", tmp_path]
    status, out, err = run(capsys, *command, "--subjects", r"(p\d)_")
    assert (status, err) == (0, "")
    assert "160 minutes of 3 people in 4 recordings" in out
    assert out.startswith("[0:00] Loading")
    assert "fold 3 of 3" in out
    predictions = pd.read_csv(tmp_path / "predictions.csv")
    assert predictions["y_true"].tolist() == sa.make_epochs(nights, 60)[1].tolist()
    assert (predictions.groupby("subject")["fold"].nunique() == 1).all()
    auroc = pd.read_csv(tmp_path / "metrics.csv").set_index("metric").loc["auroc"]
    pooled = roc_auc_score(predictions["y_true"], predictions["score_1"])
    assert pooled > 0.8
    assert auroc["estimate"] == pytest.approx(pooled, abs=0.05)
    assert len(list(tmp_path.glob("*.png"))) == 4
    status, _, err = run(capsys, *command)
    assert status == 1
    assert "--overwrite" in err


def test_a_table_says_who_is_who(capsys, folder, tmp_path):
    people = tmp_path / "people.csv"
    people.write_text("Record;Subject\np1_a;01\np1_b;1\np2_a;1\np3_a;01\n", encoding="utf-8-sig")
    command = ["evaluate", "--path", folder, "--baseline", "logistic", "--subjects", people]
    assert "of 2 people in 4 recordings" in run(capsys, *command)[1]
    people.write_text("record,subject\np1_a,1\n")
    status, _, err = run(capsys, *command)
    assert status == 1
    assert "--subjects" in err
    assert "p1_b" in err


@pytest.mark.parametrize(
    ("layout", "arguments", "flag", "remedy"),
    [
        ({"events": None}, [], "--annotations", None),
        ({"events": "scored_{}.csv"}, [], "--annotations", ["scored_{name}.csv"]),
        ({}, ["--subjects", "(p)"], "--subjects", [r"(p\d)"]),
        ({"eeg_rates": (100, 100, 128, 128)}, ["--signal", "eeg"], "--resample", [100]),
        ({"label": "Ch7"}, ["--signal", "spo2"], "--channels", ["Ch7"]),
    ],
)
def test_a_message_names_the_flag_that_mends_it(
    capsys, tmp_path, nights, layout, arguments, flag, remedy
):
    folder = write_folder(tmp_path / "lab", nights, **layout)
    command = ["evaluate", "--path", folder, "--baseline", "logistic", *arguments]
    status, _, err = run(capsys, *command)
    assert status == 1
    assert flag in err.splitlines()[-1]
    if remedy:
        assert run(capsys, *command, flag, *remedy)[0] == 0


def test_a_papers_system_runs_on_another_lead_and_rate(capsys, folder):
    command = ["evaluate", "--path", folder, "--paper", "bonner", "--system", "lda", "--folds", 2]
    status, out, _ = run(capsys, *command)
    assert status == 0
    assert "Channels: eeg, at 250 Hz" in out
    assert "If anybody has two, give --subjects" in out
    assert "claim" not in out


@pytest.mark.parametrize(
    "system",
    [[], ["--signal", "eeg"], ["--detector", "oximetry", "--epochs", 1]],
    ids=["spo2", "eeg", "detector"],
)
def test_score_uses_the_file_that_train_writes(capsys, folder, tmp_path, monkeypatch, system):
    one_network = partialmethod(Detector.to_estimator, n_networks=1)
    monkeypatch.setattr(Detector, "to_estimator", one_network)
    model = tmp_path / "lab.sleepapnea"
    assert run(capsys, "train", "--path", folder, "-o", model, *system)[0] == 0
    assert list(tmp_path.iterdir()) == [model]
    night, scores = folder / "p3_a.edf", tmp_path / "scores"
    assert run(capsys, "score", night, "--model", model, "-o", scores)[0] == 0
    [result] = scores.rglob("p3_a*.json")
    expected = sa.score_night(sa.read_recording(night), model=sa.load(model))
    assert json.loads(result.read_text())["ahi"] == pytest.approx(expected.ahi, abs=0.01)
    assert expected.minutes["probability"].std() > 0
    status, _, err = run(capsys, "train", "--path", folder, "-o", model)
    assert status == 1
    assert "--overwrite" in err


class Interrupt(logging.Handler):
    def emit(self, record):
        if "epoch 2 of" in record.getMessage():
            raise KeyboardInterrupt


def test_train_resumes_where_it_was_stopped(capsys, folder, tmp_path):
    model = tmp_path / "lab.sleepapnea"
    command = ["train", "--path", folder, "--paper", "manoj", "--system", "cnn1"]
    command += ["--signal", "spo2", "--epochs", 3, "-o", model]
    logging.getLogger("sleepapnea.models").addHandler(interrupt := Interrupt())
    try:
        assert run(capsys, *command)[0] == 130
    finally:
        logging.getLogger("sleepapnea.models").removeHandler(interrupt)
    assert not model.exists()
    status, out, _ = run(capsys, *command)
    assert status == 0
    assert "epoch 1 of 3" not in out
    assert "epoch 3 of 3" in out
    network = sa.load(model)[-1]
    assert (len(network.history_["loss"]), network.checkpoint_dir) == (3, None)
