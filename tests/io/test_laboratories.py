"""Each laboratory product in the variations that its exports have, and seeded fuzzing of each."""

import json
import os
import random
import warnings
from datetime import date, datetime, time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError
from sleepapnea.scoring.report import render_report

START = "2021-03-04 23:59:00"
EVENTS = [[10.5, 20, "obstructive_apnea"], [50, 15, "hypopnea"]]
STAGES = [[0, 30, "W"], [30, 30, "N1"], [60, 30, "N3"], [90, 30, "R"]]
CLOCK = ["23:59:00", "23:59:30", "00:00:00", "00:00:30"]

IMPULS = "Signal ID: FlowD\\flow\nStart Time: {}\nUnit: s\nSignal Type: Impuls\n\n"
PROFILE = (
    "Signal ID: SchlafProfil\\profil\nStart Time: 04.03.2021 23:59:00\nUnit: \n"
    "Signal Type: Discret\nEvents list: N4,N3,N2,N1,REM,Wake,Movement\nRate: 30 s\n\n"
)
SIGNAL = "Signal Type: {}\nStart Time: 3/4/2021 11:59:00 PM\nSample Rate: 2\nUnit: {}\n\nData:\n"
RML = (
    '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><Acquisition><Sessions>'
    "<Session><RecordingStart>2021-03-04T23:58:30</RecordingStart><Duration>150</Duration>"
    "</Session></Sessions></Acquisition><ScoringData><Events>"
    '<Event Family="Respiratory" Type="ObstructiveApnea" Start="40.5" Duration="20"/>'
    '<Event Family="Respiratory" Type="Hypopnea" Start="80" Duration="15"/>'
    '<Event Family="User" Type="Comment" Start="99"><Comment>Apnea</Comment></Event></Events>'
    '<StagingData><{0}><NeuroAdultAASMStaging><Stage Type="Wake" Start="30"/>'
    '<Stage Type="NonREM1" Start="60"/><Stage Type="NonREM3" Start="90"/>'
    '<Stage Type="REM" Start="120"/></NeuroAdultAASMStaging></{0}></StagingData></ScoringData>'
    "</PatientStudy>"
)
SHENZHEN = {
    "record_start": 80_000,
    "awake_intervals": [[86_340, 86_350]],
    "events": [
        {"event_type": "osa", "evnet_start": 86_350.5, "event_duration": 20},
        {"event_type": "hypo", "evnet_start": 86_390, "event_duration": 15},
    ],
}


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


EVENT_FILES = {
    "dated.txt": IMPULS.format("3/4/2021 11:59:00 PM")
    + "04.03.2021 23:59:10,500-23:59:30,500; 20;Obstructive Apnea; N1\n"
    "04.03.2021 23:59:50,000-00:00:05,000; 15;Hypopnea; N2\n",
    "undated.txt": IMPULS.format("04/03/2021 23:58:30")
    + "23:59:10,500 - 23:59:30,500; 20;Obstruktive Apnoe\n23:59:50,000-00:00:05,000; 15;Hypopnoe\n",
    "nox.csv": "Événement;Durée;Heure de début;Heure de fin;Époque de début\n[];[s];[];[];[#]\n"
    "A. Obstructive;20;04/03/2021 23:59:10,500;04/03/2021 23:59:30,500;1\n"
    "H. Centrale;15;04/03/2021 23:59:50,000;05/03/2021 00:00:05,000;2\n",
    "alice.rml": RML.format("UserStaging"),
    "three.annot": "apnea:obstructive 10.5 +20\nhypopnea 0+00:00:50 0+00:01:05\n",
    "four.annot": "apnea\tobstructive\t23.59.10.5\t+20\nhypopnea\t.\td1-23:59:50\td2-00:00:05\n",
    "six.txt": "# a | b\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
    "OA\t1\tFlow\t04-03-21-23:59:10.5\t04-03-21-23:59:30.5\t.\nhypopnea\t.\t.\t50\t65\tx=1\n",
    "a.allscore.txt": "16:44:00.00\tSTAGE - NO STAGE\n23:59:00.00\tSTART RECORDING\n"
    "23:59:10.50\tRESPIRATORY EVENT - DUR: 20.0 SEC. - OBSTRUCTIVE APNEA - DESAT 88.0 %\n"
    "23:59:50.00\tRESPIRATORY EVENT - DUR: 15.0 SEC. - HYPOPNEA - DESAT N/A\n",
    "a.sco.txt": "Epoch#\tScan # x2\tLength (Scanx2)\tMarker Code\tMarker Text\tChannel #\n"
    "1\t2100\t4000\t100\tOBS Apnea\t18\n2\t1000000\t-300000\t202\tHypopnea \t18\n\t\t\t\t\t0\n",
    "natus.csv": "epoch,time,duration,event\n1,23:59:10.5,,Respiratory Event - Dur: 20 sec. - "
    "Obstructive Apnea\n2,23:59:50,15,* RespEvent - Hypopnea - 4\n",
    "twin.tsv": "1\t23:59:10.50\t* Respiratory Event - Dur: 20.0 sec. - Obstructive Apnea\n"
    "2\t23:59:50.00\tRespiratory Event - Dur:  15.0 sec. - Hypopnea - Desat  0.0 %\n",
    "sub-1_events.tsv": "onset\tduration\tvalue\n10.5\t20\tOA\n50\t15\thypopnea\n",
    "07_annotation.json": json.dumps(SHENZHEN),
}
STAGE_FILES = {
    "profile.txt": PROFILE + lines("{},000; {}", CLOCK, ["Wach", "N1", "N4", "Rem"]),
    "stages.rml": RML.format("UserStaging"),
    "epochs.annot": "W\te:1\t.\nN1\t30\t...\nNREM3\te:3\te:3\nR\t90\t...\n",
    "instances.annot": lines("SleepStage\t{}\t{}\t+30", ["W", "N1", "N3", "R"], [0, 30, 60, 90]),
    "a.eannot": "wake\nNREM1\nNREM4\nREM\n",
    "a.stg.txt": "1\t0\t0\n2\t1\t0\n3\t4\t0\n4\t5\t0\n",
    "two_columns.txt": "1\t0\n2\t1\n3\t3\n4\t5\n",
    "dreem.json": '["W", "N1", "N3", "REM"]',
    "sub-2_events.tsv": "onset\tduration\tstage_ai\tstage_hum\n"
    + lines("{}\t30\t2\t{}", [0, 30, 60, 90], "0135"),
    "07_sleep_stage.csv": "position (epoch),absolute position (hh:mm:ss.ms),"
    'Default Staging Set ("stage")\n'
    + lines("{},{}.000,{}", "5678", CLOCK, ["W", "N1", "N3", "R"]),
    "numbered.csv": "onset,duration,description\n" + lines("{},30,{}", [0, 30, 60, 90], "0135"),
}
OTHER_FILES = {
    "dreams.txt": "[hypnogram]\n" + lines("{}", "5" * 12 + "0" * 6 + "4" * 6),
    "SpO2.txt": SIGNAL.format("SPO2_Type", "%")
    + lines("04.03.2021 23:59:0{}; {}", ["0,000", "0,500", "1,000", "2,000"], [95, 0, "94,5", 93]),
    "07_SpO2.csv": 'relative position (hh:mm:ss.ms),absolute position (hh:mm:ss.ms),OSat ("%")\n'
    + lines("00:00:0{0}.000,23:59:0{0}.000,{1}", "012", [95, "-", 93]),
}


def night_with(annotations, seconds=120, **options):
    signals = {"x": np.zeros(seconds)}
    return sa.from_arrays(signals, 1, annotations=annotations, start=START, **options)


def rows(table):
    table = table[table.iloc[:, 2] != "other"]
    return table.iloc[:, :3].round(3).to_numpy().tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", EVENT_FILES)
def test_events(text_file, name, encoding):
    path = text_file(EVENT_FILES[name].replace("\n", "\r\n"), name, encoding)
    assert rows(night_with(path).events) == EVENTS
    assert rows(sa.read_events(path, start=START)) == EVENTS


@pytest.mark.parametrize("name", STAGE_FILES)
def test_stages(text_file, name):
    night = night_with(text_file(STAGE_FILES[name], name))
    assert rows(night.stages) == STAGES
    assert (night.events is None) == (name != "stages.rml")


def test_dreams_has_short_epochs_and_counts_down(text_file):
    stages = night_with(text_file(OTHER_FILES["dreams.txt"], "h.txt")).stages
    assert stages.groupby("stage")["duration"].sum().to_dict() == {"W": 60, "N3": 30, "R": 30}


def test_a_programs_stages_are_read_only_with_a_word(text_file):
    with pytest.warns(FileWarning, match="software's own"):
        assert rows(night_with(text_file(RML.format("MachineStaging"), "a.rml")).stages) == STAGES
    with pytest.warns(FileWarning, match="'stage_ai'"):
        sa.read_stages(text_file("onset\tduration\tstage_ai\n0\t30\tW\n", "sub-1_events.tsv"))


def test_dreem_says_how_it_read_stage_four(text_file):
    path = text_file("[0, 1, 3, 4]", "a.json")
    with pytest.warns(FileWarning, match="4 was read as REM"):
        assert rows(sa.read_stages(path)) == STAGES
    assert rows(sa.read_stages(path, names={4: "R"})) == STAGES


@pytest.mark.parametrize("text", ['{\n"stages": [\n0,\n2\n]\n}', "[\n[\n0,\n2\n]\n]"])
def test_other_json_is_no_hypnogram(text_file, text):
    with pytest.raises(FormatError, match="JSON of no known product"):
        sa.read_stages(text_file(text, "a.txt"))


def test_bids_takes_its_codes_from_the_sidecar(text_file):
    levels = {"0": "Wake", "1": "N1", "3": "N3", "4": "REM"}
    text_file(json.dumps({"stage_hum": {"Levels": levels}}), "task-sleep_events.json")
    text = "onset\tduration\tstage_hum\n" + lines("{}\t30\t{}", [0, 30, 60, 90], "0134")
    assert rows(sa.read_stages(text_file(text, "sub-1/eeg/sub-1_task-sleep_events.tsv"))) == STAGES


def test_a_domino_signal_keeps_time_across_a_missing_row(text_file):
    night = sa.read_recording(text_file(OTHER_FILES["SpO2.txt"], "a.txt"))
    assert_array_equal(night.signals["spo2"].data, [95, np.nan, 94.5, np.nan, 93])
    assert (night.signals["spo2"].sfreq, night.start) == (2, datetime.fromisoformat(START))


def test_a_domino_folder_is_one_night(tmp_path, text_file):
    stamps = np.datetime64(START) + np.arange(240) * np.timedelta64(500, "ms")
    times = [f"{moment:%d.%m.%Y %H:%M:%S,%f}"[:-3] for moment in stamps.astype(datetime)]
    for kind, name in [("SPO2_Type", "SPO2"), ("Flow_TH_Type", "Flow"), ("Sum RIPs", "Thorac")]:
        text_file(SIGNAL.format(kind, "") + lines("{}; 95", times), f"AP01/{name} - 04-03.txt")
    text_file(EVENT_FILES["dated.txt"], "AP01/Flow Events - 04-03.txt")
    text_file(STAGE_FILES["profile.txt"], "AP01/Sleep profile - 04-03.txt")
    (night,) = sa.read_cohort(tmp_path, ["spo2", "airflow"])
    assert (night.name, night.duration) == ("AP01", 120)
    assert (rows(night.events), rows(night.stages)) == (EVENTS, STAGES)


def test_domino_exports_beside_an_edf_file_annotate_it(tmp_path, text_file, edf_file):
    edf_file(clock=time(23, 59), day=date(2021, 3, 4))
    text_file(OTHER_FILES["SpO2.txt"], "SpO2.txt")
    text_file(EVENT_FILES["dated.txt"], "Flow Events.txt")
    (night,) = sa.read_cohort(tmp_path)
    assert rows(night.events) == EVENTS


def test_dominos_arousals_do_not_make_a_night_normal(text_file):
    header = IMPULS.format("04.03.2021 23:59:00").replace("FlowD\\flow", "KorrelationMA\\MAK")
    path = text_file(header + "23:59:10,000-23:59:15,000; 5;Arousal (EEG)\n", "a.txt")
    assert night_with(path).events is None
    assert night_with(text_file(IMPULS.format("23:59:00"), "b.txt")).events.empty


def test_the_real_shenzhen_files(data_dir):
    folder = data_dir / "excerpts/shenzhen-spo2"
    with pytest.warns(FileWarning, match="1 of 58 annotations lie outside"):
        night = sa.read_recording(folder / "07_SpO2.csv", None, folder / "07_annotation.json")
    converted = sa.read_events(folder / "07_events.csv")
    assert rows(night.events) == rows(converted)[:-1]
    spo2 = night.signals["spo2"]
    assert (spo2.sfreq, len(spo2), np.isnan(spo2.data).sum()) == (1, 25_040, 196)
    # The 58 events are 8.7 for each hour of sleep. One is past the end, and three are all in wake.
    hours = night.stages.groupby("stage")["duration"].sum()["sleep"] / 3600
    assert len(converted) / hours == pytest.approx(8.7, abs=0.05)
    assert sa.scoring.scored_ahi(night) == pytest.approx(54 / hours)


def test_shenzhen_counts_over_sleep_and_yields_to_a_hypnogram(text_file):
    scoring = SHENZHEN | {"awake_intervals": [[86_000, 86_350], [88_150, 99_000]]}
    path = text_file(json.dumps(scoring), "07_annotation.json")
    spo2 = {"SpO2": np.full(3600, 96.0)}
    night = sa.from_arrays(spo2, 1, annotations=path, start=START)
    assert night.stages.to_numpy().tolist() == [
        [0, 10, "W"],
        [10, 1800, "sleep"],
        [1810, 1790, "W"],
    ]
    assert sa.scoring.scored_ahi(night) == 4
    score = sa.score_night(night, min_hours=0.1)
    assert score.sleep["sleep_hours"] == 0.5
    assert np.isnan(score.sleep["N2_minutes"])
    assert "Asleep" in render_report(score)
    staged = text_file("N2\n" * 120, "07_stages.txt")
    for files in ([path, staged], [staged, path]):
        assert set(sa.from_arrays(spo2, 1, annotations=files, start=START).stages["stage"]) == {
            "N2"
        }


@pytest.mark.parametrize("name", [*EVENT_FILES, *STAGE_FILES, *OTHER_FILES])
def test_mutations_are_read_or_refused(name, tmp_path, mutate, monkeypatch):
    monkeypatch.setattr("sleepapnea.io.limits.MAX_SAMPLES", 10**6)
    path, rng = tmp_path / name, random.Random(name)
    clean, outcomes = (EVENT_FILES | STAGE_FILES | OTHER_FILES)[name].encode(), set()
    for _ in range(int(os.environ.get("SLEEPAPNEA_FUZZ", "30"))):
        path.write_bytes(mutate(clean, rng))
        try:
            with warnings.catch_warnings(action="ignore", category=FileWarning):
                sa.read_recording(path, start=START)
        except FormatError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
        else:
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
