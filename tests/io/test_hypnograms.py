"""Hypnograms that do not fit their night, and notes among what was scored."""

import json
from datetime import date, time
from pathlib import Path

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError
from sleepapnea.io.vocabulary import meaning_of

HEADER = "onset,duration,event\n"


def rows(table):
    return table.iloc[:, :3].to_numpy().tolist()


@pytest.fixture
def night(edf_file):
    """Ten minutes."""
    return edf_file([("SpO2", 90 + np.arange(600) % 9, 1, "%")])


@pytest.mark.parametrize("length", [5, 15, 20, 60])
@pytest.mark.parametrize("form", ["{1}\n", "{0},{1}\n"])
def test_epochs_of_another_length(night, text_file, length, form):
    stages = ["W"] * (300 // length) + ["N2"] * (300 // length)
    text = "".join(form.format(*row) for row in [("epoch", "stage"), *enumerate(stages, 1)])
    with pytest.raises(FormatError, match=f"Epochs of {length} s would fit.*epoch_duration="):
        sa.read_recording(night, annotations=text_file(text))
    table = sa.read_recording(night, annotations=text_file(text), epoch_duration=length).stages
    assert table.groupby("stage")["duration"].sum().to_dict() == {"W": 300, "N2": 300}
    assert sa.read_stages(text_file(text), epoch_duration=length).equals(table)


@pytest.mark.parametrize("count", [14, 25])
def test_a_list_that_fits_no_length_is_reported(night, text_file, count):
    with pytest.warns(FileWarning, match=f"{count} epochs.*recording lasts 600 s"):
        sa.read_recording(night, annotations=text_file("N2\n" * count))


@pytest.mark.parametrize("title", ["EPOCH=20", "# Epoch length: 20 s"])
def test_a_title_may_give_the_length(text_file, title):
    assert rows(sa.read_stages(text_file(f"{title}\nW\nR\n"))) == [[0, 20, "W"], [20, 20, "R"]]


def test_a_list_may_stop_a_little_early(night, text_file):
    assert len(sa.read_recording(night, annotations=text_file("N2\n" * 18)).stages) == 18


def test_a_list_of_two_days_is_reported_even_alone(text_file):
    with pytest.warns(FileWarning, match="48 hours.*epoch_duration="):
        sa.read_stages(text_file("N2\n" * 5760))


def test_timed_sleep_past_the_end_is_reported(night, text_file):
    with pytest.warns(FileWarning, match="reaches 600 s outside"):
        sa.read_recording(night, annotations=text_file(HEADER + "0,1200,N2\n"))


def test_the_last_of_evenly_timed_stages_is_as_long_as_the_rest(text_file):
    stages = sa.read_stages(text_file("onset,stage\n0,W\n15,W\n30,N1\n"))
    assert stages["duration"].tolist() == [15] * 3


def test_read_stages_reports_and_keeps_an_unknown_epoch(text_file):
    path = text_file(HEADER + "0,30,W\n30,30,Dormi\n60,30,Movement\n90,30,R\n")
    with pytest.warns(FileWarning, match="'Dormi' are unknown"):
        assert sa.read_stages(path)["stage"].tolist() == ["W", "unknown", "artefact", "R"]
    assert sa.read_stages(path, names={"dormi": "N2"})["stage"][1] == "N2"


def test_a_remark_is_no_stage(text_file):
    path = text_file("onset,event\n0,Stage - W\n30,Stage - N2\n40,awake\n60,Stage - N2\n")
    assert rows(sa.read_stages(path)) == [[0, 30, "W"], [30, 30, "N2"], [60, 30, "N2"]]


def test_two_scorings_in_one_file_are_reported(text_file):
    with pytest.warns(FileWarning, match="overlap and disagree"):
        sa.read_stages(text_file(HEADER + "0,30,W\n0,30,N1\n"))


def test_one_scoring_in_two_formats_is_not_two_scorers(night, text_file):
    listed = text_file("W\n" * 10 + "N2\n" * 10, "a.eannot")
    timed = text_file(HEADER + "0,300,W\n300,300,N2\n")
    assert len(sa.read_recording(night, annotations=[timed, listed]).stages) == 20
    other = text_file(HEADER + "0,330,W\n330,270,N2\n")
    with pytest.raises(FormatError, match="two scorers"):
        sa.read_recording(night, annotations=[other, listed])


@pytest.mark.parametrize(
    "note",
    [
        "CPAP increased for apneas",
        "pt having central apnea",
        "apnea?",
        "Hypopneas",
        "switched to BiPAP due to central apnea",
        "no more hypopnea seen",
        "possible RERA",
        "Druck erhöht wegen Apnoe",
    ],
)
@pytest.mark.filterwarnings("ignore:.*are unknown")
def test_a_note_neither_counts_nor_makes_a_night_scored(night, text_file, edf_file, note):
    for path in [text_file(HEADER + f"5,12,{note}\n"), edf_file([], [(5, 12, note)], "notes.edf")]:
        read = sa.read_recording(night, annotations=path)
        assert read.events is None
        assert rows(read.metadata["notes"]) == [[5, 12, "other"]]


def test_events_of_another_night_do_not_make_this_one_normal(night, text_file):
    with pytest.warns(FileWarning, match="outside the recording"):
        assert sa.read_recording(night, annotations=text_file(HEADER + "900,9,OA")).events is None


def test_an_annotation_of_two_channels_counts_once(edf_file):
    path = edf_file(notes=[(5, 12, "Hypopnea@@SaO2"), (5, 12, "Hypopnea@@EEG C3-M2")])
    assert sa.read_events(path).to_numpy().tolist() == [[5, 12, "hypopnea", "Hypopnea"]]


def test_an_end_with_a_plus_is_not_guessed(text_file):
    with pytest.raises(FormatError, match=r"'\+20' may be an end or a duration"):
        sa.read_events(text_file("start,stop,event\n5,+20,OA\n"))


def test_the_names_that_laboratories_use():
    names = json.loads((Path(__file__).parents[1] / "cases/event_names.json").read_bytes())
    assert {label: meaning_of(label) or "other" for label in names} == names


def test_a_hypnogram_keeps_time_when_clocks_go_back(text_file):
    path = text_file("clock time,stage\n01:59:00,W\n01:59:30,N1\n01:00:00,N2\n01:00:30,R\n")
    with pytest.warns(FileWarning, match="daylight saving"):
        assert sa.read_stages(path, start="01:59:00")["onset"].tolist() == [0, 30, 60, 90]


def test_scoring_is_not_moved_to_an_anonymised_midnight(edf_file):
    night = edf_file(clock=time(), day=date(1985, 1, 1))
    with pytest.warns(FileWarning, match="taken to start together"):
        read = sa.read_recording(night, annotations=edf_file([], [(5, 12, "OA")], "scoring.edf"))
    assert read.events["onset"].tolist() == [5]


@pytest.mark.parametrize(
    "title", ["Epochenlänge: 20 s", "Durée de l'époque : 20 s", "Duración de época: 20 seg."]
)
def test_an_epoch_length_in_another_language(text_file, title):
    assert sa.read_stages(text_file(f"{title}\nW\nN1\nN2\n"))["onset"].tolist() == [0, 20, 40]


def test_a_hypnogram_of_only_sleep_and_wake(text_file):
    path = text_file("epoch,stage\n1,Wake\n2,Sleep\n")
    assert sa.read_stages(path)["stage"].tolist() == ["W", "sleep"]
