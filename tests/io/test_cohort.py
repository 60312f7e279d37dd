import warnings

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError
from sleepapnea.io.pairing import pair_nights


def events(onset):
    return f"onset,duration,event\n{onset},10,Hypopnea\n"


def onsets(nights):
    return {n.name: None if n.events is None else n.events["onset"].tolist() for n in nights}


def test_annotations_find_their_night(tmp_path, edf_file, text_file):
    for name in ["edfs/p1.edf", "edfs/p1_b.edf", "edfs/p10-PSG.edf", "edfs/p2.EDF"]:
        edf_file(name=name)
    text_file(events(1), "scoring/p1-events.csv")
    text_file(events(2), "edfs/p1_b.csv")
    edf_file([], [(3, 10, "Hypopnea")], "edfs/p10-Scoring.edf")
    text_file("junk", "edfs/._p1.edf")
    text_file("id,age\n1,50\n", "demographics.csv")
    nights = sa.read_cohort(tmp_path)
    assert onsets(nights) == {"p1": [1], "p1_b": [2], "p10-PSG": [3], "p2": None}


def test_nights_in_folders_of_their_own(tmp_path, edf_file, text_file):
    for i in (1, 2):
        edf_file(name=f"p{i}/night.edf")
        text_file(events(i), f"p{i}/events.csv")
    nights = sa.read_cohort(tmp_path, subjects=r"^p\d")
    assert onsets(nights) == {"p1/night.edf": [1], "p2/night.edf": [2]}
    assert [night.subject for night in nights] == ["p1", "p2"]


@pytest.mark.parametrize("subjects", [{"a_1": "a", "a_2": "a"}, lambda name: name[0], "(.)_"])
def test_who_is_who_and_channels_line_up(tmp_path, edf_file, subjects):
    for name, lead in [("a_1", "C3-A2"), ("a_2", "C4-A1")]:
        edf_file([(lead, np.arange(60), 1, "uV")], [(5, 10, "OA")], f"{name}.edf")
    nights = sa.read_cohort(tmp_path, ["eeg"], subjects=subjects)
    assert [night.channels for night in nights] == [["eeg"], ["eeg"]]
    assert set(sa.make_epochs(nights)[2]) == {"a"}


def test_a_night_without_a_person_is_an_error(tmp_path, edf_file):
    edf_file()
    with pytest.raises(ValueError, match="who slept in 'night'"):
        sa.read_cohort(tmp_path, subjects={"other": 1})


def test_bids_names_its_people(tmp_path, edf_file, text_file):
    edf_file(name="sub-01/eeg/sub-01_ses-1_eeg.edf")
    text_file(events(4), "sub-01/eeg/sub-01_ses-1_events.tsv")
    text_file("name\ttype\nC3\tEEG\n", "sub-01/eeg/sub-01_ses-1_channels.tsv")
    (night,) = sa.read_cohort(tmp_path)
    assert (night.subject, len(night.events)) == ("sub-01", 1)


def test_two_scorers_are_not_added_up(tmp_path, edf_file, text_file):
    edf_file(name="1.rec")
    text_file(events(1), "1_1.csv")
    text_file(events(2), "1_2.csv")
    with pytest.raises(FormatError, match=r"1_1.csv and .*1_2.csv.*annotations="):
        sa.read_cohort(tmp_path)
    assert onsets(sa.read_cohort(tmp_path, annotations="{name}_2.csv")) == {"1": [2]}


def test_one_nights_scoring_is_not_given_to_another(tmp_path, edf_file, text_file):
    edf_file(name="a.edf")
    edf_file(name="b.edf")
    text_file(events(1), "a_events.csv")
    with pytest.raises(ValueError, match="to both a.edf and b.edf"):
        sa.read_cohort(tmp_path, annotations="a_events.csv")


def test_files_that_match_nothing_are_reported(tmp_path, edf_file, text_file):
    with pytest.raises(FileNotFoundError, match="pattern="):
        sa.read_cohort(tmp_path)
    edf_file()
    text_file(events(1), "nihgt_events.csv")
    with pytest.warns(FileWarning, match="nihgt_events.csv"):
        sa.read_cohort(tmp_path)


def test_a_real_wfdb_folder(data_dir):
    nights = sa.read_cohort(data_dir / "slpdb", [], subjects=r"slp\d\d")
    _, y, groups = sa.make_epochs([night for night in nights if night.labels is not None])
    assert (len(nights), len(y), y.sum(), len(set(groups))) == (18, 8657, 3340, 14)


def test_a_nights_file_in_no_known_format_is_reported(tmp_path, edf_file, text_file):
    edf_file()
    text_file("?", "night.pdf")
    text_file("?", "night.esedb")
    with pytest.warns(FileWarning, match=r"^'night.esedb' may hold scoring"):
        sa.read_cohort(tmp_path)


def test_pairing_given_nights_leaves_their_neighbours_files_alone(edf_file, text_file):
    night, scoring = edf_file(name="p1.edf"), text_file(events(1), "p1_events.csv")
    text_file("damaged", "p1_b.edf")
    text_file(events(2), "p1_b_events.csv")
    assert pair_nights([night]) == [("p1", night, [scoring])]


@pytest.mark.parametrize("annotations", [None, "{name}_events.csv"])
def test_nights_of_one_name_keep_their_own_annotations(tmp_path, edf_file, text_file, annotations):
    for name in ["p1.edf", "again/p1.edf", "unscored/p1.edf"]:
        edf_file(name=name)
    text_file(events(1), "p1_events.csv")
    text_file(events(2), "again/p1_events.csv")
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        nights = sa.read_cohort(tmp_path, annotations=annotations)
    assert onsets(nights) == {"p1.edf": [1], "again/p1.edf": [2], "unscored/p1.edf": None}
