import re

import pytest

from sleepapnea import cli
from sleepapnea.cli import study_flags
from sleepapnea.datasets import simulate_cohort
from sleepapnea.datasets.registry import DATABASES
from sleepapnea.papers import PROTOCOLS, baselines, cohorts


def run(capsys, *arguments):
    status = cli.main(["evaluate", *map(str, arguments)])
    out, err = capsys.readouterr()
    rows = [re.split(r"\s{2,}", line) for line in out.partition("AUPRC\n")[2].splitlines()]
    return status, out, err, {row[0]: " ".join(row[1:]).split() for row in rows}


def test_the_choices_are_all_there_are():
    assert set(study_flags.DATASETS) == set(DATABASES) == set(cohorts.DATABASE_SIGNALS)
    assert set(study_flags.PAPERS) == set(PROTOCOLS)
    assert study_flags.BASELINES == baselines.BASELINES


@pytest.mark.slow
def test_apnea_ecg_reaches_the_baseline_by_person(capsys, data_dir):
    status, out, err, rows = run(capsys, "--path", data_dir / "apnea-ecg", "--folds", 2)
    assert (status, err) == (0, "")
    assert "17,045 minutes of 23 people" in out
    assert float(rows["Heartbeats: logistic regression"][0]) >= 0.8
    assert float(rows["Heartbeats: gradient boosting"][4]) > 0.8
    assert float(rows["Heartbeats: dense network (Keras)"][4]) > 0.8
    always = [(17045 - 6514) / 17045, 0, 1, 0, 0.5, 6514 / 17045]
    assert rows["Always normal"] == [f"{value:.3f}" for value in always]


def test_without_arguments_it_simulates_and_says_so(capsys, monkeypatch):
    def smaller(n_subjects, duration, **options):
        return simulate_cohort(4, 600, ahi=30, **options)

    monkeypatch.setattr(cohorts, "simulate_cohort", smaller)
    status, out, _, rows = run(capsys, "--folds", 2)
    assert (status, len(rows)) == (0, 5)
    assert "simulated cohort" in out
    assert "no evidence" in out


def test_a_papers_claim_stands_beside_the_result(capsys):
    status, out, _, rows = run(capsys, "--paper", "manoj", "--system", "naive_bayes")
    assert status == 0
    assert "5 folds by person" in out
    assert rows["The paper's claim, by its own split"] == ["-", "-", "-", "-", "0.500", "-"]
    assert {"naive_bayes", "As two classes: any event or none"} < set(rows)


def test_a_papers_leaky_split_is_run_on_request_with_a_warning(capsys):
    status, out, err, rows = run(capsys, "--paper", "sleepnet", "--split", "paper", "--epochs", 1)
    assert status == 0
    assert "Split: the paper's: shuffled minutes" in out
    assert "same people in training and test" in err
    assert "sleepnet, reduced in size" in rows


def test_an_adapted_recipe_needs_no_signal_files_and_shows_no_claim(capsys, data_dir):
    system = "--paper", "bonner", "--system", "lda", "--signal", "heartbeat"
    status, out, _, rows = run(capsys, *system, "--dataset", "slpdb", "--path", data_dir / "slpdb")
    assert status == 0
    assert "our adaptation" in out
    assert set(rows) == {"lda", "Always normal"}
    assert float(rows["lda"][4]) > 0.7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--dataset", "apnea-ecg", "--path", "nowhere"], "nowhere"),
        (["--dataset", "apnea-ecg", "--signal", "eeg", "--path", "."], "heartbeat"),
        (["--dataset", "hugcdn-oxi"], "cannot be downloaded"),
        (["--paper", "siu", "--dataset", "slpdb"], "--dataset ucddb"),
        (["--paper", "sleepnet", "--signal", "eeg"], "--signal heartbeat"),
        (["--paper", "siu", "--system", "rnn"], "--system must be one of cnn"),
        (["--paper", "bonner", "--split", "paper"], "slp41"),
    ],
)
def test_errors_say_what_to_do(capsys, arguments, message):
    status, _, err, _ = run(capsys, *arguments)
    assert status == 1
    assert message in err


def test_a_database_without_its_signal_files(capsys, data_dir):
    status, _, err, _ = run(capsys, "--dataset", "ucddb", "--path", data_dir / "ucddb")
    assert status == 1
    assert "ucddb002.rec" in err


@pytest.mark.parametrize(
    "arguments", [["--channels", "C3"], ["--small"], ["--folds", "1"], ["--epochs", "0"]]
)
def test_arguments_that_do_not_fit(capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        run(capsys, *arguments)
    assert arguments[0] in capsys.readouterr().err.splitlines()[-1]
