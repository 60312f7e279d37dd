"""``sleepapnea evaluate --path`` and ``sleepapnea train``, on folders with something amiss."""

import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline

import sleepapnea as sa
from sleepapnea import cli
from sleepapnea.papers.cohorts import Source, read_folder
from sleepapnea.papers.studies import Study

#: The minutes of each night that hold an event. The first five hold an apnea.
MINUTES = [2, 5, 8, 11, 14, 17, 20, 23]
N_MINUTES = 40


def write_night(path, *, channel="SpO2", hypopnea="hypopnea", missing=slice(0), scored=True):
    path.parent.mkdir(parents=True, exist_ok=True)
    spo2 = np.full(60 * N_MINUTES, 96)
    for minute in MINUTES:
        spo2[60 * minute + 20 :][:12] -= [1, 2, 3, 4, 5, 6, 6, 5, 4, 3, 2, 1]
    spo2[missing] = 0
    pd.DataFrame({"time": range(len(spo2)), channel: spo2}).to_csv(f"{path}.csv", index=False)
    labels = ["obstructive apnea"] * 5 + [hypopnea] * 3
    events = pd.DataFrame({"onset": 60 * np.array(MINUTES) + 10, "duration": 15, "event": labels})
    if scored:
        events.to_csv(f"{path}_events.csv", index=False)


@pytest.fixture
def lab(tmp_path):
    for name in "ab":
        write_night(tmp_path / "lab" / name)
    return tmp_path / "lab"


@pytest.fixture
def evaluate(capsys, lab):
    def run(*flags):
        command = ["evaluate", "--path", lab, "--baseline", "logistic", "--folds", 2, *flags]
        return cli.main(list(map(str, command))), *capsys.readouterr()

    return run


def test_one_file_does_not_label_every_night(evaluate):
    status, _, err = evaluate("--annotations", "a_events.csv")
    assert status == 1
    assert "a_events.csv to both a.csv and b.csv" in err
    assert "{name}" in err


def test_an_unknown_label_names_a_flag_that_exists(evaluate, lab):
    for name in "ab":
        write_night(lab / name, hypopnea="XQ1")
    _, out, err = evaluate()
    assert "12.5% hold an event" in out
    assert "--names" in err
    _, out, err = evaluate("--names", "XQ1=hypopnea")
    assert "20.0% hold an event" in out
    assert err == ""


def test_a_dead_oximeter_is_left_out_and_gaps_are_counted(evaluate, lab):
    write_night(lab / "b", missing=slice(30 * 60, 35 * 60))
    write_night(lab / "c", missing=slice(None))
    status, out, err = evaluate()
    assert status == 0
    assert "80 minutes of 2 people" in out
    assert "Minutes without a usable signal: 5." in out
    assert "No minute of 'c'" in err


def test_a_night_whose_annotations_are_missing_is_named(evaluate, lab):
    write_night(lab / "c", scored=False)
    assert "No epoch of 'c' holds an event" in evaluate("--scored")[1]


@pytest.mark.parametrize(
    ("nights", "subjects", "people"),
    [
        (["p1/night1", "p1/night2", "p2/night1"], r"(\d)", ["1", "1", "2"]),
        (["p1/june", "p1/may", "p2/july"], "(.+)/", ["p1", "p1", "p2"]),
        (["site1/p7_a", "site1/p8_a", "site2/p7_b"], r"(\d)", ["7", "8", "7"]),
    ],
)
def test_people_are_found_in_folders_or_in_names(tmp_path, nights, subjects, people):
    for name in nights:
        write_night(tmp_path / name)
    assert [n.subject for n in read_folder(Source(path=tmp_path, subjects=subjects))] == people


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--drop-wake"], "leave out --drop-wake"),
        (["--min-overlap", 60], "--min-overlap 60 must"),
        (["--subjects", "absent.csv"], "--subjects absent.csv is not a file"),
        (["--subjects", "people.xlsx"], "Save it as a .csv"),
        (["--epochs", 3], "--epochs has no effect"),
    ],
)
def test_advice_is_in_flags(evaluate, flags, advice):
    assert advice in evaluate(*flags)[2]


def test_a_stray_table_names_the_flag_that_leaves_it_out(evaluate, lab):
    (lab / "people.csv").write_text("record,subject\na,1\nb,2\n")
    assert "--pattern" in evaluate()[2]
    assert evaluate("--pattern", "?.csv", "--subjects", lab / "people.csv")[0] == 0


def test_the_command_that_train_prints_scores_such_a_night(capsys, tmp_path):
    write_night(tmp_path / "lab" / "a", channel="Ch 7")
    flags = ["--channels", "Ch 7", "--signal", "spo2", "-o", str(tmp_path / "my model")]
    assert cli.main(["train", "--path", str(tmp_path / "lab"), *flags]) == 0
    _, *command, _ = shlex.split(capsys.readouterr().out.split("Use it with: ")[1])
    assert cli.main([*command, str(tmp_path / "lab" / "a.csv"), "-o", str(tmp_path / "out")]) == 0


@pytest.mark.parametrize(
    ("answer", "words"), [(0, "0% .* 20% .* too low"), (1, "100% .* 20% .* too high")]
)
def test_a_model_with_one_answer_is_not_trained_in_silence(lab, tmp_path, answer, words):
    X, y, _ = sa.make_epochs(sa.read_cohort(lab), 60)
    constant = DummyClassifier(strategy="constant", constant=answer)
    study = Study({"constant": make_pipeline(sa.StatisticalFeatures(), constant)}, X, y, [])
    with pytest.warns(UserWarning, match=words):
        study.fit("constant", tmp_path)
