import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import sleepapnea as sa
from sleepapnea.cli import main
from sleepapnea.scoring import batch_night

DEVICES = Path(__file__).parents[1] / "cases" / "devices"
EVENT = "{},20,Hypopnea\n"


@pytest.fixture(scope="module")
def spo2():
    night = sa.datasets.simulate_cohort(1, 1800, channels=["SpO2"], ahi=40)[0]
    signal = night.signals["SpO2"]
    values = signal.data[:: round(signal.sfreq)]
    return pd.DataFrame({"time (s)": range(len(values)), "SpO2": values}).to_csv(index=False)


@pytest.fixture(autouse=True)
def nights(spo2, tmp_path, monkeypatch):
    """Half an hour each of a, b and c. The first two have one and two scored events."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sa.scoring.NightScore, "to_html", lambda _, path: path.write_text("<p>"))
    Path("in").mkdir()
    for name in "abc":
        Path(f"in/{name}.csv").write_text(spo2)
    write_events("in/a_events.csv", 1)
    write_events("in/b_events.csv", 2)


@pytest.fixture
def scored(monkeypatch):
    """The names of the nights that this process has scored."""
    names = []

    def score_night(night, *args, **options):
        names.append(night.name)
        return sa.score_night(night, *args, **options)

    monkeypatch.setattr(batch_night, "score_night", score_night)
    return names


def write_events(path, count):
    Path(path).write_text(
        "onset,duration,label\n" + "".join(map(EVENT.format, range(0, 100 * count, 100)))
    )


def run(*arguments):
    return main(["score", "-o", "out", *arguments])


def true_ahi(name="summary"):
    table = pd.read_csv(f"out/{name}.csv").fillna({"scored_ahi": -1})
    return dict(zip((Path(file).stem for file in table["file"]), table["scored_ahi"], strict=True))


def listing():
    return sorted(path.name for path in Path("out").iterdir())


@pytest.mark.parametrize(
    "arguments",
    [
        ["in"],
        ["i*"],
        ["in/*.csv"],
        ["**/?.csv", "in"],
        ["in/a.csv", "in/a_events.csv", "in/b.csv", "in/b_events.csv", "in/c.csv"],
    ],
)
def test_folders_patterns_and_files_give_the_same_pairs(arguments):
    assert run(*arguments) == 0
    assert true_ahi() == {"a": 2, "b": 4, "c": -1}
    assert pd.read_csv("out/summary.csv")["annotations"][1] == "b_events.csv"


def test_choosing_the_annotations():
    write_events("in/a_scorer2.csv", 3)
    assert run("in/a.csv", "in/c.csv", "--annotations", "{name}_scorer2.csv") == 0
    assert true_ahi() == {"a": 6, "c": -1}
    assert run("in/a.csv", "--no-annotations") == 0
    assert true_ahi("summary-2") == {"a": -1}


def test_a_neighbour_that_is_no_annotation_file_is_reported(capsys):
    Path("in/c_notes.txt").write_text("Mood,Coffee\ngood,2\n")
    assert run("in/c.csv") == 0
    assert "scored without 'c_notes.txt'" in capsys.readouterr().err
    assert run("in/c.csv", "--annotations", "in/c_notes.txt") == 1


def test_an_argument_without_nights_fails_alone(capsys):
    Path("empty").mkdir()
    shutil.copy("in/c.csv", "in/c[1].csv")
    assert run("in/*.edf", "empty", "in/c[1].csv") == 1
    assert pd.read_csv("out/summary.csv")["status"].tolist() == ["failed", "failed", "scored"]
    errors = capsys.readouterr().err
    assert "No file fits" in errors
    assert "--pattern" in errors


def test_nights_of_one_name_are_named_after_their_folders():
    for person in ("p1", "p2"):
        Path(person).mkdir()
        shutil.copy("in/c.csv", f"{person}/night.csv")
    assert run("p?/night.csv") == 0
    assert [name[:8] for name in listing() if name.endswith("html")] == ["p1_night", "p2_night"]


@pytest.mark.parametrize("argument", ["card", "card/*", "card/DATALOG/*", "card/DATALOG/20210317"])
def test_a_card_is_scored_night_by_night(argument):
    shutil.copytree(DEVICES / "resmed_sessions", "card/DATALOG")
    Path("card/Identification.json").write_text("{}")
    assert run(argument) == 0
    assert true_ahi() == {"20210317": pytest.approx(3 / (420 / 3600), abs=1e-3)}


def test_its_own_results_are_not_read_as_nights_or_as_scoring(scored):
    for _ in range(2):
        assert main(["score", "in", "-o", "in/out"]) == 0
    assert scored == ["a", "b", "c"]


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_an_interrupted_run_goes_on_where_it_stopped(scored, monkeypatch, flags):
    def interrupt(night, *_):
        if night.name == "c":
            raise KeyboardInterrupt
        return read(night, *_)

    read = batch_night._read
    with monkeypatch.context() as patch:
        patch.setattr(batch_night, "_read", interrupt)
        assert run("in", *flags) == 130
    assert true_ahi() == {"a": 2, "b": 4}
    Path("out/b.report.html").unlink()  # As if it was killed between two files.
    assert run("in", *flags) == 0
    assert scored == ["a", "b", "b", "c"]
    assert true_ahi() == {"a": 2, "b": 4, "c": -1}
    assert len(listing()) == 3 * 4 + 1
    assert run("in", *flags) == 0
    assert len(scored) == (7 if flags else 4)


def test_a_changed_file_or_option_is_scored_again(scored, spo2):
    run("in")
    status = Path("in/c.csv").stat()
    Path("in/c.csv").write_text(spo2.replace("\n5,9", "\n5,8"))
    os.utime("in/c.csv", ns=(status.st_atime_ns, status.st_mtime_ns))
    write_events("in/a_events.csv", 5)
    run("in")
    assert scored[3:] == ["a", "c"]
    assert true_ahi("summary-2") == {"a": 10, "b": 4, "c": -1}
    reports = pd.read_csv("out/summary-2.csv")["report"].tolist()
    assert reports == ["a-2.report.html", "b.report.html", "c-2.report.html"]
    run("in/b.csv", "--min-hours", "0.2")
    assert scored[5:] == ["b"]


def test_a_changed_signal_file_of_a_wfdb_record_is_scored_again(scored):
    Path("r.hea").write_text("r 1 1 1800\nr.dat 16 1/% 16 0 0 0 0 SpO2\n")
    for level in (b"\x60\0", None, b"\x5a\0"):
        if level:
            Path("r.dat").write_bytes(level * 1800)
        run("r")
    assert scored == ["r", "r"]


def test_two_jobs_go_on_after_a_kill_and_give_the_results_of_one():
    for name in "de":
        shutil.copy("in/c.csv", f"in/{name}.csv")
    command = [sys.executable, "-m", "sleepapnea", "score", "in", "-o", "out", "--jobs", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        process.kill()
        process.communicate(timeout=60)  # The pipe closes once the workers have gone too.
    done = {path: path.stat().st_mtime_ns for path in Path("out").glob("*.html")}
    assert done
    assert run("in") == 0
    assert {path: path.stat().st_mtime_ns for path in done} == done
    assert len([name for name in listing() if ".part" not in name]) == 5 * 4 + 1
    assert pd.read_csv("out/summary.csv")["ahi"].nunique(dropna=False) == 1


def test_semicolons_for_excel_and_a_name_that_is_a_formula():
    shutil.copy("in/c.csv", "é;=1+1;.csv")
    assert run("é;=1+1;.csv", "--separator", ";") == 0
    for path in Path("out").glob("*.csv"):
        assert path.read_bytes().startswith(b"\xef\xbb\xbf")
        assert b";=" not in path.read_bytes()
    ahi = json.loads(Path("out/é;=1+1;.score.json").read_text())["ahi"]
    assert pd.read_csv("out/summary.csv", sep=";", decimal=",")["ahi"][0] == ahi


def test_advice_is_in_flags_that_work(spo2, capsys):
    Path("in/a.csv").write_text("".join(line.split(",")[1] for line in spo2.splitlines(True)))
    assert run("in/a.csv") == 1
    assert "--sfreq" in capsys.readouterr().err
    Path("in/a_events.csv").write_text("onset,duration,label\n5,20,Zzz\n50,20,Hypopnea\n")
    assert run("in/a.csv", "--sfreq", "1") == 0
    assert "--names" in capsys.readouterr().err
    assert run("in/a.csv", "--sfreq", "1", "--names", "Zzz=apnea", "--overwrite") == 0
    assert true_ahi() == {"a": 4}
