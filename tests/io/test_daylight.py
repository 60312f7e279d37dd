"""Annotations with clock times, on the nights when clocks change."""

import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning

SPRING, AUTUMN = "2022-03-26 23:00:00", "2022-10-29 23:00:00"
DOMINO = "Signal ID: FlowD\\flow\nStart Time: 23:00:00\nUnit: s\nSignal Type: Impuls\n\n"
LAYOUTS = {
    "events.csv": ("Start Time,Duration,Event\n", "{0}:00,15,Hypopnea\n"),
    "flow.txt": (DOMINO, "{0}:00,000-{0}:15,000; 15;Hypopnea\n"),
    "luna.annot": ("", "hypopnea\t.\t.\t{0}:00\t{0}:15\t.\n"),
    "a.allscore.txt": (
        "23:00:00.00\tSTART RECORDING\n",
        "{0}:00.00\tRESPIRATORY EVENT - DUR: 15.0 SEC. - HYPOPNEA\n",
    ),
}


@pytest.fixture(params=LAYOUTS)
def minutes(request, text_file):
    """Return the minutes into the night of hypopneas at some clock times."""

    def read(clocks, start, **options):
        header, row = LAYOUTS[request.param]
        path = text_file(header + "".join(map(row.format, clocks.split())), request.param)
        events = sa.read_events(path, start=start, **options)
        return (events["onset"][events["kind"] == "hypopnea"] / 60).tolist()

    return read


@pytest.mark.parametrize(
    ("start", "zone", "clocks", "expected"),
    [
        (SPRING, "Europe/Berlin", "23:10 01:50 03:10", [10, 170, 190]),
        (SPRING, "Europe/London", "23:10 00:50 02:10", [10, 110, 130]),
        (AUTUMN, "Europe/Berlin", "23:10 01:50 03:10", [10, 170, 310]),
        ("2022-11-05 23:00:00", "America/Chicago", "23:10 00:50 02:10", [10, 110, 250]),
        (AUTUMN, "UTC", "23:10 01:50 03:10", [10, 170, 250]),
    ],
)
def test_a_warning_until_the_zone_is_given(minutes, start, zone, clocks, expected):
    with pytest.warns(FileWarning, match="timezone="):
        minutes(clocks, start)
    assert minutes(clocks, start, timezone=zone) == expected


def test_a_list_that_steps_back_is_corrected(minutes):
    with pytest.warns(FileWarning, match="goes back at 03:00"):
        assert minutes("23:10 02:50 02:10 04:00", AUTUMN) == [10, 230, 250, 360]


def test_the_hour_that_comes_twice_is_reported(minutes):
    with pytest.warns(FileWarning, match="came twice"):
        assert minutes("02:30 04:00", AUTUMN, timezone="Europe/Berlin") == [210, 360]


def test_other_nights_and_early_events_are_left_alone(minutes):
    assert minutes("23:10 04:00", "2022-10-22 23:00:00") == [10, 300]
    assert minutes("23:10 00:30", AUTUMN) == [10, 90]


@pytest.mark.parametrize(
    ("start", "row"), [(SPRING, "01:59:50,03:00:10"), (AUTUMN, "02:59:50,02:00:10")]
)
@pytest.mark.filterwarnings("ignore:.*came twice")
def test_an_event_across_the_change_keeps_its_length(text_file, start, row):
    path = text_file(f"Start,End,Event\n{row},Hypopnea\n")
    assert sa.read_events(path, start=start, timezone="Europe/Berlin")["duration"][0] == 20


def test_times_with_offsets_are_not_corrected_twice(text_file):
    rows = "2022-10-29T23:10:00+02:00,15,OA\n2022-10-30T04:00:00+01:00,15,OA\n"
    path = text_file("Start,Duration,Event\n" + rows)
    assert sa.read_events(path, start=AUTUMN, timezone="Europe/Berlin")["onset"][1] == 6 * 3600
    with pytest.raises(ValueError, match="timezone must be"):
        sa.read_events(path, start=AUTUMN, timezone="Berlin time")


def test_oscars_events_are_corrected(text_file):
    rows = [f"2022-03-{at},1648332000,Obstructive,10.00" for at in ("26T23:10:10", "27T04:00:10")]
    path = text_file("\n".join(["DateTime,Session,Event,Data/Duration", *rows]))
    with pytest.warns(FileWarning, match="timezone="):
        sa.read_events(path, start=SPRING)
    events = sa.read_events(path, start=SPRING, timezone="Europe/Berlin")
    assert events["onset"].tolist() == [600, 4 * 3600]


def oscar(text_file, *stamps):
    rows = [f"2022-03-{at},1648332000,Obstructive,15.00" for at in stamps]
    return text_file("\n".join(["DateTime,Session,Event,Data/Duration", *rows]))


def test_a_file_and_a_recording_that_start_on_either_side_of_the_change(text_file):
    late = oscar(text_file, "27T03:10:15")
    with pytest.warns(FileWarning, match="timezone="):
        sa.read_events(late, start=SPRING)
    assert sa.read_events(late, start=SPRING, timezone="Europe/Berlin")["onset"][0] == 190 * 60
    early = oscar(text_file, "26T23:10:15", "27T04:00:15")
    events = sa.read_events(early, start="2022-03-27 03:30:00", timezone="Europe/Berlin")
    assert events["onset"].tolist() == [-200 * 60, 30 * 60]


def test_an_event_that_is_stamped_just_after_the_change(text_file):
    path = oscar(text_file, "26T23:10:15", "27T03:00:05")
    events = sa.read_events(path, start=SPRING, timezone="Europe/Berlin")
    assert events["onset"].tolist() == [600, 3 * 3600 - 10]


def test_the_rows_can_date_the_night(text_file):
    options = {"start": "23:00:00", "timezone": "Europe/Berlin"}
    dated = text_file("Start,Duration,Event\n2022-03-27 04:00:00,10,OA\n")
    assert sa.read_events(dated, **options)["onset"][0] == 4 * 3600
    with pytest.warns(FileWarning, match="no date"):
        sa.read_events(text_file("Start,Duration,Event\n04:00:00,10,OA\n"), **options)


@pytest.mark.parametrize("at", ["2022-06-27T02:00:00Z", "2022-06-27 02:00:00+00:00", "1656295200"])
def test_events_in_utc_for_a_local_recording(text_file, at):
    path, start = text_file(f"Start,Duration,Event\n{at},10,OA\n"), "2022-06-26 23:00:00"
    with pytest.warns(FileWarning, match="hours off"):
        sa.read_events(path, start=start)
    assert sa.read_events(path, start=start, timezone="Europe/Berlin")["onset"][0] == 5 * 3600
    assert sa.read_events(path, start=f"{start}+02:00")["onset"][0] == 5 * 3600
    assert sa.read_events(path, start=start, timezone="UTC")["onset"][0] == 3 * 3600


@pytest.mark.parametrize(
    "text",
    [
        "Start,Duration,Event\n04:10:00,10,OA\n",
        "DateTime,Session,Event,Data/Duration\n2022-06-27T04:10:10,1656295200,Obstructive,10\n",
    ],
)
def test_local_events_for_a_recording_in_utc(text_file, text):
    rows = "".join(f"{1656295200 + 60 * i},96\n" for i in range(30))  # From 02:00 UTC.
    path, events = text_file("time,SpO2\n" + rows, "ring.csv"), text_file(text)
    with pytest.warns(FileWarning, match="hours off|outside") as caught:
        sa.read_recording(path, annotations=events)
    assert "hours off" in str(caught[0].message)
    night = sa.read_recording(path, annotations=events, timezone="Europe/Berlin")
    assert night.events["onset"].tolist() == [600]
    unix = text_file("Start,Duration,Event\n1656295800,10,OA\n")
    assert sa.read_recording(path, annotations=unix).events["onset"].tolist() == [600]
