import json
import shutil
import subprocess
import sys

import edfio
import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sleepapnea as sa
from sleepapnea.cli import main

ENDINGS = [".events.csv", ".minutes.csv", ".report.html", ".score.json"]


def write_edf(path, signals):
    path.parent.mkdir(exist_ok=True)
    channels = [edfio.EdfSignal(s.data, s.sfreq, label=name) for name, s in signals.items()]
    edfio.Edf(
        channels,
        patient=edfio.Patient(code="PRIVATE-1", name="PRIVATE_Name"),
        recording=edfio.Recording(hospital_administration_code="PRIVATE-2"),
        annotations=[edfio.EdfAnnotation(10, None, "PRIVATE went to bed")],
    ).write(path)
    return path


@pytest.fixture(scope="module")
def night():
    return sa.datasets.simulate_cohort(1, 2400, channels=["ECG", "SpO2"], ahi=40)[0]


@pytest.fixture
def edf(night, tmp_path):
    return write_edf(tmp_path / "night.edf", {"SpO2": night.signals["SpO2"]})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def run(out, *arguments):
    return main(["score", "-o", str(out), *map(str, arguments)])


def result(out, stem="night"):
    return json.loads((out / f"{stem}.score.json").read_text())


def test_version_and_no_command(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"sleepapnea {sa.__version__}\n"
    with pytest.raises(SystemExit, match="2"):
        main([])


def test_the_whole_process_writes_everything_and_imports_nothing_heavy(night, tmp_path):
    write_edf(tmp_path / "night.edf", night.signals)
    command = [sys.executable, "-X", "importtime", "-m", "sleepapnea", "score", "night.edf"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    out = tmp_path / "sleepapnea-scores"
    assert sorted(p.name for p in out.iterdir()) == [*(f"night{e}" for e in ENDINGS), "summary.csv"]
    assert f"estimated AHI {result(out)['ahi']}/h" in done.stdout
    assert result(out)["channels"] == {"ecg": "ECG", "spo2": "SpO2"}
    for text in [done.stdout, *(p.read_text(encoding="utf-8") for p in out.iterdir())]:
        assert "PRIVATE" not in text
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"tensorflow", "keras", "matplotlib", "wfdb"}


def test_bad_files_are_reported_and_the_rest_are_scored(edf, night, out, tmp_path, capsys):
    (tmp_path / "junk.edf").write_bytes(b"not a recording")
    eeg = write_edf(tmp_path / "eeg.edf", {"C3-M2": night.signals["ECG"]})
    (empty := tmp_path / "empty").mkdir()
    assert run(out, tmp_path / "junk.edf", tmp_path / "absent.edf", eeg, empty, edf) == 1
    printed = capsys.readouterr()
    assert printed.err.count("Could not score") == 4
    assert "no ECG, beat times, SpO2 or airflow" in printed.err
    assert "Scored 1 of 5" in printed.out
    summary = pd.read_csv(out / "summary.csv")
    assert summary["status"].tolist() == ["failed"] * 4 + ["scored"]
    assert summary["ahi"][4] == result(out)["ahi"]


def test_too_little_signal_is_a_result(night, out, tmp_path):
    short = write_edf(tmp_path / "night.edf", night.crop(0, 600).pick("SpO2").signals)
    assert run(out, short) == 0
    assert result(out)["ahi"] is None
    assert pd.read_csv(out / "summary.csv")["status"].tolist() == ["undefined"]
    assert run(out, short, "--min-hours", "0.1", "--overwrite") == 0
    assert result(out)["ahi"] is not None


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_two_files_of_one_stem_keep_their_own_results(edf, night, out, tmp_path, flags):
    other = write_edf(tmp_path / "b" / "NIGHT.edf", night.crop(0, 600).pick("SpO2").signals)
    assert run(out, edf, other, *flags) == 0
    assert (result(out)["duration"], result(out, "NIGHT-2")["duration"]) == (2400, 600)
    reports = pd.read_csv(out / "summary.csv")["report"].tolist()
    assert reports == ["night.report.html", "NIGHT-2.report.html"]


def test_an_earlier_run_is_replaced_only_on_request(edf, out):
    out.mkdir()
    (out / "night.report.html").write_text("earlier")
    run(out, edf)
    assert (out / "night.report.html").read_text() == "earlier"
    assert (out / "night-2.report.html").exists()
    run(out, edf, "--overwrite")
    assert (out / "night.report.html").read_text(encoding="utf-8") != "earlier"


@pytest.mark.parametrize("name", ["night.minutes.csv", "summary.csv"])
def test_an_input_is_never_overwritten(edf, tmp_path, name):
    (tmp_path / name).write_text("mine")
    run(tmp_path, edf, tmp_path / name, "--overwrite")
    assert (tmp_path / name).read_text() == "mine"


def test_a_truncated_file_is_scored_with_a_warning(edf, out, capsys):
    edf.write_bytes(edf.read_bytes()[:-1000])
    assert run(out, edf) == 0
    assert "truncated" in capsys.readouterr().err
    assert "gave warnings" in result(out)["notes"][0]


def test_choosing_channels_and_a_detector(night, out, tmp_path):
    ecg = night.signals["ECG"]
    path = write_edf(tmp_path / "night.edf", {"I": ecg, "II": ecg, "Aux": night.signals["SpO2"]})
    assert run(out, path, "--ecg", "II", "--spo2", "Aux", "--model", "heartbeat") == 0
    assert result(out)["channels"] == {"ecg": "II", "spo2": "Aux"}
    assert result(out)["source"] == "heartbeat"


def test_annotations_give_the_true_ahi(edf, out, tmp_path):
    events = tmp_path / "events.csv"
    events.write_text("onset,duration,label\n100,20,Hypopnea\n300,15,Central apnea\n")
    assert run(out, edf, "--annotations", events) == 0
    assert result(out)["scored_ahi"] == 3


def test_tables_of_spo2_and_of_rr_intervals(night, out, tmp_path):
    pd.DataFrame({"SpO2": night.signals["SpO2"].data}).to_csv(tmp_path / "o.csv", index=False)
    pd.DataFrame({"RR (ms)": 1000 * np.diff(night.beats)}).to_csv(tmp_path / "h.csv", index=False)
    assert run(out, tmp_path / "o.csv", "--sfreq", 1) == run(out, tmp_path / "h.csv") == 0
    assert (result(out, "o")["source"], result(out, "h")["source"]) == ("oximetry", "heartbeat")


def test_a_saved_pipeline(edf, night, out, tmp_path):
    features = sa.PickChannels("spo2"), sa.Epocher(), sa.StatisticalFeatures()
    model = make_pipeline(*features, SimpleImputer(), StandardScaler(), LogisticRegression())
    sa.save(model.fit(*sa.make_epochs(night, 60)[:2]), tmp_path / "model.zip")
    assert run(out, edf, "--model", tmp_path / "model.zip") == 0
    probability = pd.read_csv(out / "night.minutes.csv")["probability"]
    expected = model.predict_proba(night)[:, 1]
    np.testing.assert_allclose(probability, expected, atol=0.02)


def test_mistakes_stop_the_run_before_it_writes(edf, out, capsys):
    assert run(out, edf, "--model", "heartbeats") == 1
    assert run(out, edf, edf, "--annotations", edf) == 1
    assert run(edf, edf) == 1
    assert not out.exists()
    assert capsys.readouterr().err.count("sleepapnea score: ") == 3


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such file names")
def test_control_characters_do_not_reach_the_terminal(edf, out, capsys):
    assert run(out, shutil.copy(edf, edf.with_name("a\x1b[2Jb.edf"))) == 0
    assert "a?[2Jb" in capsys.readouterr().out
