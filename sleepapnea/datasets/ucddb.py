"""The St. Vincent's University Hospital and University College Dublin Sleep Apnea Database."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from sleepapnea._files import PathLike
from sleepapnea.data.annotations import STAGE_DURATION
from sleepapnea.data.recording import Recording
from sleepapnea.datasets.download import Store
from sleepapnea.datasets.folders import (
    PHYSIONET,
    Records,
    check_channels,
    choose_records,
    find_beside,
    find_files,
    listed,
    required,
)
from sleepapnea.io.assembly import Channels, choose_signals
from sleepapnea.io.contents import UNKNOWN_DATE, Contents
from sleepapnea.io.edf import read_edf
from sleepapnea.io.errors import FormatError
from sleepapnea.io.tables.sheets import read_sheets
from sleepapnea.io.vendors.ucddb import read_event_list, read_stage_list

_CITATION = (
    "St. Vincent's University Hospital / University College Dublin Sleep Apnea Database, version "
    f"1.0.0. PhysioNet. {PHYSIONET}"
)
_REMEDY = "Download it with fetch_ucddb."
_SHEET = "SubjectDetails.xls"
_ALL = [f"ucddb{number:03}" for number in range(2, 29) if number not in (4, 16)]
_CHANNELS = [
    *("Lefteye", "RightEye", "EMG", "C3A2", "C4A1", "ECG", "SpO2"),
    *("Sound", "Flow", "Sum", "ribcage", "abdo", "BodyPos", "Pulse"),
]
_EXTRA = {"ucddb011": ["Right leg", "Left leg"]}
_MISSPELLED = {"Soud": "Sound"}


class _Details(NamedTuple):
    start: datetime
    duration: float
    ahi: float


def load_ucddb(
    path: PathLike, *, records: Records = None, channels: Channels = None
) -> list[Recording]:
    """Load UCDDB: 25 polysomnograms of 25 people, with events and stages.

    Parameters
    ----------
    path : path-like
        The database's folder.
    records : str or list of str, optional
        Names such as ``"ucddb002"``. By default, all in the folder.
    channels : list of str, optional
        Names or kinds, such as ``"C3A2"``, ``"ecg"`` or ``"spo2"``. By default all, unread, or
        none if the ``.rec`` file is absent. ``[]`` needs no signal file. The channels have
        different rates, and ucddb011 has two more, so name those that a pipeline is to use.

    Returns
    -------
    list of Recording
        With `events`, `stages` and the clinical ``metadata["ahi"]``. Periodic breathing and
        "possible" events are of kind ``"other"``. The seconds after the last stage are unscored.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> nights = sa.datasets.load_ucddb("ucddb", channels=[])  # doctest: +SKIP
    >>> sa.make_epochs(nights)[0]  # doctest: +SKIP
    EpochIndex(20789 epochs of 30 s, recordings=25, people=25)
    """
    files = find_files(path, "ucddb[0-9][0-9][0-9]_respevt.txt", "UCDDB", _REMEDY)
    folders, channels = {name[:8]: file.parent for name, file in files.items()}, listed(channels)
    names = choose_records(records, list(folders), path)
    sheet = required(find_beside(files, _SHEET), _REMEDY)
    details = _read_details(sheet)
    if missing := [name for name in names if name not in details]:
        raise FormatError(f"{sheet} does not give the start of {missing}. {_REMEDY}")
    return [_load(folders[name], name, channels, details[name]) for name in names]


def download(store: Store, records: Records, channels: list[str] | None) -> list[str]:
    """Get the files that `records` and `channels` need, and return the records' names."""
    names = choose_records(records, _ALL, "UCDDB")
    wanted = [_MISSPELLED.get(query, query) for query in channels or []]
    for name in names:
        check_channels(wanted, _CHANNELS + _EXTRA.get(name, []), f"UCDDB {name}")
    endings = ["_respevt.txt", "_stage.txt"] + ([] if channels == [] else [".rec"])
    store.get([_SHEET, *(name + ending for ending in endings for name in names)])
    return names


def _load(folder: Path, name: str, channels: list[str] | None, details: _Details) -> Recording:
    edf, contents = folder / f"{name}.rec", Contents(duration=details.duration)
    if channels or (channels is None and edf.is_file()):
        remedy = "Download it with fetch_ucddb, or pass channels=[] for events and stages alone."
        contents = read_edf(required(edf, remedy))
        contents.signals = {
            label if label in (channels or []) else _MISSPELLED.get(label, label): signal
            for label, signal in contents.signals.items()
        }
    events = read_event_list(folder / f"{name}_respevt.txt", details.start)
    stages = read_stage_list(required(folder / f"{name}_stage.txt", _REMEDY))
    staged, duration = len(stages) * STAGE_DURATION, contents.duration or details.duration
    return Recording(
        name,
        choose_signals(contents, channels, f"UCDDB {name}", rename=True, check=False),
        events=[(event.onset, event.duration, event.meaning, event.label) for event in events],
        stages=[stage.meaning for stage in stages],
        duration=duration,
        unscored=[*contents.gaps, (staged, max(staged, duration))],
        start=details.start,
        metadata={"database": "ucddb", "citation": _CITATION, "ahi": details.ahi},
    )


def _read_details(path: Path) -> dict[str, _Details]:
    header, *rows = read_sheets(path)[0] or [[]]
    details = {}
    try:
        for cells in rows:
            row = dict(zip(header, cells, strict=False))
            if row.get("Study Number"):
                clock = datetime.strptime(row["PSG Start Time"], "%H:%M:%S").time()
                seconds = float(row["No of data blocks in EDF"])  # A block lasts 1 s.
                start = datetime.combine(UNKNOWN_DATE, clock)
                details[row["Study Number"].lower()] = _Details(
                    start, seconds, float(row["PSG AHI"])
                )
    except (KeyError, ValueError) as error:
        raise FormatError(f"{path} is not UCDDB's subject sheet ({error}). {_REMEDY}") from None
    return details
