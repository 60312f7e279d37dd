import zipfile

import numpy as np
import openpyxl
import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError
from sleepapnea.io.vocabulary import meaning_of

EVENTS = [[10.5, 20, "obstructive_apnea"], [3610, 12, "hypopnea"]]
PROFUSION = """<?xml version="1.0" encoding="{}"?>
<CMPStudyConfig><EpochLength>30</EpochLength>
<ScoredEventSettings><ScoredEventSetting><Name>Central Apnea</Name></ScoredEventSetting>
</ScoredEventSettings><ScoredEvents>
<ScoredEvent><Name>Obstructive Apnea</Name><Start>10.5</Start><Duration>20</Duration></ScoredEvent>
<ScoredEvent><Name>Hypopnée</Name><Start>3610</Start><Duration>12</Duration></ScoredEvent>
</ScoredEvents><SleepStages><SleepStage>0</SleepStage><SleepStage>4</SleepStage>
<SleepStage>5</SleepStage><SleepStage>9</SleepStage></SleepStages></CMPStudyConfig>"""
ISRUC = [
    ["Epoch", "Stage", "SpO2", "HR", "Events", "BPOS", "Txln", "TxEx", "Technote"],
    [1, "W", 96, 60, "L Out", "B", 0, 0],
    [2, "N1", 95, 61, "OH, AR", "B", 0, 0],
    [3, "n2", 93, 62, None, "B", 0, 0],
    [4, "R", 92, 60, "OA OA CA", "L", 0, 0, "a note"],
]


def rows(table):
    return table.iloc[:, :3].to_numpy().tolist()


def night_with(annotations, start="23:00:00", hours=8):
    return sa.from_arrays(
        {"x": np.zeros(round(hours * 3600))}, 1, annotations=annotations, start=start
    )


def nsrr(*events):
    body = "".join(
        f"<ScoredEvent><EventType>{group}</EventType><EventConcept>{concept}</EventConcept>"
        f"<Start>{start}</Start><Duration>{duration}</Duration></ScoredEvent>"
        for group, concept, start, duration in [("", "Recording Start Time", 0, 9000), *events]
    )
    return f"<PSGAnnotation><ScoredEvents>{body}</ScoredEvents></PSGAnnotation>"


@pytest.mark.parametrize(
    "meaning, labels",
    {
        "obstructive_apnea": "Obstructive Apnea;APNEA-O;OA;resp_obstructiveapnea;Apnea Obstructive;"
        "Obstruktive Apnoe;Obst. Apnoea;Obstructive apnea with arousal;Apnée obstructive",
        "central_apnea": "Central apnea|Central Apnea;APNEA-CENTRAL;CA;Zentrale Apnoe",
        "mixed_apnea": "Mixed Apnoea;A. Mixed;APNEA-M;MA;apnea_mixed",
        "apnea": "Apnea;Apnoea (unclassified);Apnea/Hypopnea",
        "hypopnea": "Hypopnea;H. Central;Obstructive Hypopnea;"
        "HYP-C;OH;Hypopnoea;Hypopnea w/ arousal",
        "rera": "RERA;arousal_rera;Arousal (RERA);Respiratory effort related arousal",
        "arousal": "Arousal ();ASDA arousal|Arousal (ASDA);Arousal (apnea);Hypopnea arousal;"
        "Arousal after hypopnea;Micro-arousal;AROUSAL-SPONT",
        "desaturation": "SpO2 desaturation;Desat;Relative Desaturation",
        "other": "No apnea;non-apnea;Possible apnea;SpO2 artifact;Lights off;Snore;PLM (Left)",
        "W": "Sleep stage W;Wake|0;SLEEP-S0;Awake",
        "N1": "N1;Sleep stage 1;Stage 1 sleep|1;NREM1",
        "N3": "Sleep stage 4;S3;SWS",
        "R": "REM sleep|5;Sleep stage R;SLEEP-REM",
        "artefact": "Movement time;MT",
        "unknown": "Sleep stage ?;Unscored|9",
        None: "Unsure|Unsure;3;Camera;Chimera;Hyperventilation;Hypnagogic jerk",
    }.items(),
)
def test_spellings(meaning, labels):
    assert {label: meaning_of(label) for label in labels.split(";")} == dict.fromkeys(
        labels.split(";"), meaning
    )


@pytest.mark.parametrize(
    "text",
    [
        "onset,duration,event\n10.5,20,Obstructive Apnea\n3610,12,Hypopnea\n",
        "onset\tduration\ttrial_type\n3610\t12\thypopnea\n10.5\t20\tOA\n",
        "Scored events\n\nTYPE;START;END\nOA;10,5;30,5\n;;\nHYP;3.610;3.622\n",
        "start_ms,duration_ms,label\n10500,20000,OA\n3610000,12000,H\n",
        "Type,Name,Start,Duration\nRespiratory,OA,10.5,20\nRespiratory,Hypopnea,3610,12\n",
        "Start Time,Duration,Event\n23:00:10.5,0:20,OA\n00:00:10,0:12,Hypopnea\n",
        "Start,End,Event\n11:00:10.5 PM,11:00:30.5 PM,OA\n12:00:10 AM,12:00:22 AM,H\n",
        "Elapsed time,Duration,Event\n00:00:10.5,20,OA\n01:00:10,12,Hypopnea\n",
        "Event type,Stage,Time,Epoch,Date,Duration\nOA,N2,23:00:10.5,1,2/3/2009,20\n"
        "Hypopnea,R,00:00:10,121,2/4/2009,12\n",
    ],
)
def test_event_tables(text_file, text):
    assert rows(night_with(text_file(text)).events) == EVENTS
    assert rows(sa.read_events(text_file(text), start="23:00:00")) == EVENTS


def test_an_event_may_span_midnight(text_file):
    path = text_file("start,end,event\n23:59:50,00:00:10,OA\n")
    assert rows(night_with(path).events) == [[3590, 20, "obstructive_apnea"]]
    with pytest.raises(FormatError, match="start="):
        sa.read_events(path)


def test_clock_or_elapsed_is_not_guessed_silently(text_file):
    with pytest.warns(FileWarning, match="read as clock times"):
        night_with(text_file("time,duration,event\n00:10:00,20,OA\n"))
    with pytest.raises(FormatError, match="'elapsed time'"):
        night_with(text_file("time,duration,event\n07:30:00,20,OA\n"))
    night = night_with(text_file("clock time,duration,event\n00:10:00,20,OA\n"))
    assert night.events["onset"][0] == 4200


def test_an_unknown_label_is_kept_and_reported(text_file, tmp_path):
    path = text_file("onset,duration,event\n1,10,Unsure\n")
    with pytest.warns(FileWarning, match="'Unsure' are unknown"):
        night = night_with(path)
    assert night.events is None
    assert night.metadata["notes"].iloc[0].tolist() == [1, 10, "other", "Unsure"]
    events = sa.read_events(path, names={"unsure": "hypopnea"})
    assert events.iloc[0].tolist() == [1, 10, "hypopnea", "Unsure"]
    events.to_csv(tmp_path / "saved.csv")
    assert sa.read_events(tmp_path / "saved.csv").equals(events)
    assert night_with(events).events.equals(events)
    with pytest.raises(ValueError, match="unknown meanings"):
        sa.read_events(path, names={"unsure": "hypo"})


def test_a_table_without_rows_is_a_night_without_events(text_file):
    _, y, _ = sa.make_epochs(night_with(text_file("onset,duration,event\n"), hours=1))
    assert y.tolist() == [0] * 120


@pytest.mark.parametrize(
    "text, message",
    [
        ("10,20,OA\n", "no hypnogram|header"),
        ("onset,duration\n1,2\n", "no event or stage column"),
        ("record,onset,duration,event\na,1,10,OA\nb,1,10,OA\n", "mixes the nights"),
        ("duration,event\n1,OA\n", "no onset column"),
        ("start,end,event\n30,20,OA\n", "line 2.*before it starts"),
        ("start,duration,event\n,20,OA\n", "line 2.*not a time"),
        ("start,onset,duration,event\n1,2,20,OA\n", "any of 'start', 'onset'"),
        ("start,duration,event\n1e12,20,OA\n5,1,OA\n", "clock times|limit"),
    ],
)
def test_bad_event_tables(text_file, text, message):
    with pytest.raises(FormatError, match=message):
        sa.read_events(text_file(text))


def test_events_without_durations_are_reported(text_file):
    with pytest.warns(FileWarning, match="no duration"):
        sa.read_events(text_file("onset,event\n5,OA\n"))


@pytest.mark.parametrize(
    "text",
    [
        "W\n1\n4\nR\n",
        "0\n1\n3\n5\n",
        "Hypnogram of the night\nWake\nN1\nN3\nREM\n",
        "Epoch,Stage\n1,W\n2,N1\n3,N3\n4,R\n",
        "epoch;stage\n0;0,0\n1;1,0\n2;3,0\n3;5,0\n",
        "onset,stage\n0,W\n30,N1\n60,N3\n90,R\n",
        "onset,duration,description\n0,30,Sleep stage W\n30,30,N1\n60,30,N3\n90,30,REM\n",
    ],
)
def test_hypnograms_are_not_scored_events(text_file, text):
    night = night_with(text_file(text), hours=1 / 30)
    assert rows(night.stages) == [[0, 30, "W"], [30, 30, "N1"], [60, 30, "N3"], [90, 30, "R"]]
    assert night.events is None and night.labels is None


def test_a_verdict_on_each_minute_is_no_event(text_file):
    night = night_with(text_file("onset,duration,label\n0,60,normal\n60,60,apnea\n120,60,apnea\n"))
    assert night.events is None
    assert sa.make_epochs(night, 60)[1].tolist() == [0, 1, 1]
    with pytest.warns(FileWarning, match="skips epochs"):
        night_with(text_file("epoch,event\n5,OA\n9,OA\n"))


def test_stage_four_is_not_guessed(text_file):
    path = text_file("0\n2\n4\n")
    with pytest.raises(FormatError, match="stage 4 is ambiguous"):
        sa.read_stages(path)
    assert sa.read_stages(path, names={4: "R"})["stage"].tolist() == ["W", "N2", "R"]


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "windows-1252"])
def test_profusion(text_file, encoding):
    night = night_with(text_file(PROFUSION.format(encoding), "n.edf.XML", encoding))
    assert rows(night.events) == EVENTS
    assert night.stages["stage"].tolist() == ["W", "N3", "R", "unknown"]


def test_nsrr(text_file):
    stages = [("Stages|Stages", "Wake|0", 0, 90), ("Stages|Stages", "Movement|6", 90, 30)]
    apnea = ("Respiratory|Respiratory", "Obstructive apnea|Obstructive Apnea", "10,5", 20)
    night = night_with(text_file(nsrr(apnea, *stages), "n.xml"))
    assert rows(night.events) == EVENTS[:1]
    assert rows(night.stages) == [[0, 90, "W"], [90, 30, "artefact"]]
    assert night_with(text_file(nsrr(*stages), "n.xml")).events is None


@pytest.mark.parametrize(
    "text, message",
    [
        ('<!DOCTYPE a [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><PSGAnnotation/>', "entities"),
        (PROFUSION.format("UTF-8")[:-30], "damaged XML"),
        ("<Study/>", "no known product"),
        (nsrr(("", "Hypopnea", "", 10)), "event 1, column 'start'"),
    ],
)
def test_bad_xml(text_file, text, message):
    with pytest.raises(FormatError, match=message):
        sa.read_events(text_file(text, "n.xml"))


@pytest.mark.parametrize("header", [ISRUC[:1], [], [["hich", *ISRUC[0][1:]]]])
def test_isruc_sheets_give_labels_and_never_events(tmp_path, header):
    book, path = openpyxl.Workbook(), tmp_path / "1_1.xlsx"
    for row in header + ISRUC[1:]:
        book.active.append(row)
    book.save(path)
    night = night_with(path, hours=1 / 30)
    assert night.events is None
    assert sa.read_recording(path, scored=True).events is None
    assert sa.read_stages(path)["stage"].tolist() == ["W", "N1", "N2", "R"]
    assert sa.make_epochs(night, target="subtype")[1].tolist() == [0, 5, 0, 1]
    with pytest.raises(FormatError, match="a label for each epoch"):
        sa.read_events(path)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("sleepapnea.io.tables.sheets.MAX_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**21))
    with pytest.raises(FormatError, match="past the limit"):
        sa.read_stages(tmp_path / "a.xlsx")


def test_text_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.write(b"onset,duration,event\n")
        file.truncate(300 * 2**20)
    with pytest.raises(FormatError, match="limit of 256 MB"):
        sa.read_events(tmp_path / "a.csv")


@pytest.mark.parametrize("duration", [15_000, 0.25])
def test_durations_in_another_unit_are_reported(text_file, duration):
    with pytest.warns(FileWarning, match="implausible"):
        sa.read_events(text_file(f"onset,duration,event\n100,{duration},Hypopnea\n"))


@pytest.mark.parametrize(
    "text",
    [
        "Gebeurtenis;Starttijd;Duur\nHypopneu;00:01:00;15\n",
        "Evento;Início;Duração\nHipopneia;00:01:00;15\n",
        "Time\tTitle\nd2 00:01:00\tRespiratory Event - Dur: 15 sec. - Hypopnea\n",
    ],
)
def test_other_headers_of_events(text_file, text):
    events = sa.read_events(text_file(text), start="23:59:00")
    assert events.iloc[0].tolist()[:3] == [120, 15, "hypopnea"]


def test_other_flows_are_not_airflow():
    names = ["O2 Flow", "Oxygen Flow", "BloodFlow", "NPress"]
    assert list(map(sa.data.channel_kind, names)) == [None, None, None, "airflow"]


@pytest.mark.parametrize("second_date", ["2022-11-12", "2022-11-13"])
def test_a_column_of_dates_across_midnight(text_file, second_date):
    rows = f"2022-11-12,23:59:50,00:00:10,OA\n{second_date},00:10:00,00:10:15,OA\n"
    events = sa.read_events(text_file("Date,Start,End,Event\n" + rows), start="2022-11-12 23:00")
    assert events[["onset", "duration"]].to_numpy().tolist() == [[3590, 20], [4200, 15]]


def test_repeated_and_deleted_events_do_not_count(text_file):
    rows = "60,15,OA,Flow,0\n60,15,OA,Thorax,0\n120,15,OA,Flow,1\n"
    with pytest.warns(FileWarning, match="1 rows are marked 'Deleted'"):
        events = sa.read_events(text_file("onset,duration,event,channel,Deleted\n" + rows))
    assert events["onset"].tolist() == [60]


def test_two_scorings_in_one_table_are_reported(text_file):
    rows = "60,15,OA,A\n61,15,OA,B\n120,15,OA,A\n122,12,OA,B\n"
    with pytest.warns(FileWarning, match="2 of its 4 apneas and hypopneas overlap"):
        sa.read_events(text_file("onset,duration,event,scorer\n" + rows))


def test_a_few_remarks_are_no_hypnogram(text_file):
    path = text_file("onset,duration,event\n10,0,awake\n60,15,OA\n5000,0,REM\n")
    with pytest.warns(FileWarning, match="not as a hypnogram"):
        night = sa.from_arrays({"SpO2": [96.0] * 7200}, 1, annotations=path)
    assert night.stages is None
    assert sa.scoring.scored_ahi(night) == 0.5
