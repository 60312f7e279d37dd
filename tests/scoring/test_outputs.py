import csv
import json
from datetime import datetime
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import sleepapnea as sa

MARKUP = '<b onclick="x">Bed & {{ 7*7 }}</b>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def night():
    channels = ["SpO2", "Airflow", "Thorax"]
    return sa.datasets.simulate_cohort(1, 3600, channels=channels, sfreq=10, ahi=40)[0]


@pytest.fixture(scope="module")
def score(night):
    return sa.score_night(night)


def write_all(score, folder):
    score.to_json(folder / "a.json")
    score.to_csv(folder / "minutes.csv")
    score.to_csv(folder / "events.csv", "events")
    score.to_html(folder / "a.html")


def test_json_and_csv_hold_the_result(score, tmp_path):
    write_all(score, tmp_path)
    data = json.loads((tmp_path / "a.json").read_text())
    assert (data["ahi"], data["severity"]) == (score.ahi, score.severity)
    assert (len(data["minutes"]), len(data["events"])) == (60, len(score.events))
    minutes = pd.read_csv(tmp_path / "minutes.csv", index_col="minute").drop(columns="name")
    pd.testing.assert_frame_equal(minutes, score.minutes, atol=1e-4, check_dtype=False)
    events = pd.read_csv(tmp_path / "events.csv")
    assert set(events["source"]) == {"airflow", "oximetry", "scored"}
    assert events["onset"].is_monotonic_increasing


@pytest.mark.parametrize("signals", [{}, {"SpO2": sa.Signal(np.zeros(3600), 1)}])
def test_an_undefined_ahi_is_null_and_explained_everywhere(signals, tmp_path):
    score = sa.score_night(sa.Recording("night", signals, duration=3600))
    write_all(score, tmp_path)
    data = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    assert (data["ahi"], data["ahi_interval"], data["severity"]) == (None, [None, None], None)
    page = Page(tmp_path / "a.html")
    assert data["reason"] in page.text
    assert data["reason"] in score.summary()
    assert "nan" not in (tmp_path / "a.html").read_text(encoding="utf-8").lower()


def test_text_stays_text_in_html(night, tmp_path):
    named = night.replace(name=MARKUP, signals={MARKUP: night.signals["SpO2"]})
    sa.score_night(named, channels={"spo2": MARKUP}).to_html(tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    assert page.text.count(MARKUP) >= 3
    assert not [a for _, a in page.tags if "onclick" in a]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@A1", "\t=1", ' =A1,"b"\r\n=2'])
def test_text_stays_text_in_csv(name, tmp_path):
    sa.score_night(sa.Recording(name, duration=60)).to_csv(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8-sig") as file:
        [row] = csv.DictReader(file)
    assert row["name"].startswith("'")
    assert row["name"][1:].split() == name.split()


def test_identifiers_stay_out(night, tmp_path):
    known = night.replace(
        name="night",
        subject="PRIVATE",
        start=datetime(1987, 6, 5, 22),
        metadata={"patient": "PRIVATE"},
        events=night.events.assign(label="PRIVATE", scorer="PRIVATE"),
    )
    score = sa.score_night(known, clock_time=True)
    write_all(score, tmp_path)
    for text in [score.summary(), *(p.read_text(encoding="utf-8") for p in tmp_path.iterdir())]:
        assert "PRIVATE" not in text
        assert "1987-" not in text


def test_a_failed_write_keeps_the_old_file(score, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    (tmp_path / "a.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        score.to_json(tmp_path / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
