"""The PhysioNet/Computing in Cardiology Challenge 2018."""

import re
from pathlib import Path

import numpy as np

from sleepapnea._files import PathLike
from sleepapnea.data.annotations import STAGE_DURATION
from sleepapnea.data.recording import Recording
from sleepapnea.datasets.download import Store
from sleepapnea.datasets.folders import (
    PHYSIONET,
    Records,
    check_channels,
    choose_records,
    find_files,
    listed,
    required,
)
from sleepapnea.io.assembly import Channels, choose_signals, sort_notes
from sleepapnea.io.contents import Contents
from sleepapnea.io.errors import FormatError, some
from sleepapnea.io.limits import check_extent
from sleepapnea.io.wfdb.annotations import read_marks
from sleepapnea.io.wfdb.signals import read_wfdb

_CITATION = (
    "Ghassemi MM et al. You snooze, you win: the PhysioNet/Computing in Cardiology Challenge "
    f"2018. Computing in Cardiology 45, 2018. {PHYSIONET}"
)
_REMEDY = "Download it with fetch_cinc2018."
#: Hz, of the signals, of the target and of a submission.
SFREQ = 200
_NAME = re.compile(r"t[re]\d\d-\d{4}")


def load_cinc2018(
    path: PathLike, *, records: Records = None, channels: Channels = None
) -> list[Recording]:
    """Load the 2018 PhysioNet Challenge: 994 scored polysomnograms of 13 channels at 200 Hz.

    Parameters
    ----------
    path : path-like
        The database's folder, its ``training`` folder, or any folder of its files.
    records : str or list of str, optional
        Names such as ``"tr03-0005"``. By default, all training records in the folder. Test records
        (``"te..."``) load when named, and are unscored.
    channels : list of str, optional
        Names or kinds, such as ``"C3-M2"``, ``"airflow"`` or ``"spo2"``. By default all, unread.
        ``[]`` needs no signal file.

    Returns
    -------
    list of Recording
        With `events` (RERAs too) and `stages`. The time before scoring began is unscored. So is
        a night without a single event, such as tr07-0023: its `events` is None.

    See Also
    --------
    load_cinc2018_target : What the challenge itself asked for, which is not apnea.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> [night] = sa.datasets.load_cinc2018("cinc2018", records="tr03-0005")  # doctest: +SKIP
    >>> len(night.events.query("kind == 'rera'"))  # doctest: +SKIP
    27
    """
    folders, channels = _folders(path), listed(channels)
    if records is None:
        records = [name for name in folders if name.startswith("tr")] or None
    names = choose_records(records, list(folders), path)
    return [_load(folders[name], name, channels) for name in names]


def load_cinc2018_target(path: PathLike, record: str) -> np.ndarray:
    """Load the 2018 challenge's own target: arousals that no apnea caused.

    This is not an apnea label. Apneas and hypopneas are -1 here.

    Parameters
    ----------
    path : path-like
        As for `load_cinc2018`.
    record : str
        A training record's name.

    Returns
    -------
    ndarray of int8 of shape (n_samples,)
        At 200 Hz: 1 for a target arousal, 0 for none, and -1 where the challenge does not score.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> target = sa.datasets.load_cinc2018_target("cinc2018", "tr03-0005")  # doctest: +SKIP
    >>> target.shape  # doctest: +SKIP
    (5147000,)
    """
    folders = _folders(path)
    (name,) = choose_records([record], list(folders), path)
    remedy = "Download it with fetch_cinc2018(target=True)."
    return read_target(required(folders[name] / f"{name}-arousal.mat", remedy))


def download(
    store: Store, records: Records, channels: list[str] | None, target: bool = False
) -> list[str]:
    """Get the files that `records` and `channels` need, and return the records' names."""
    if (names := listed(records)) is None:
        names = [entry.strip("/").split("/")[-1] for entry in store.index("training/RECORDS")]
    if wrong := [name for name in names if not _NAME.fullmatch(name)]:
        raise ValueError(f"CinC 2018 has no record {some(wrong)}. Names are like 'tr03-0005'.")
    headers, files = [], []
    for name in names:
        stem = f"{'training' if name.startswith('tr') else 'test'}/{name}/{name}"
        endings = [] if channels == [] else [".mat"]
        if name.startswith("tr"):
            endings += [".arousal", "-arousal.mat"] if target else [".arousal"]
        headers.append(f"{stem}.hea")
        files += [stem + ending for ending in endings]
    store.get(headers, later=files)
    for name, header in zip(names, headers, strict=True):
        check_channels(channels, read_wfdb(store.folder / header).signals, f"CinC 2018 {name}")
    store.get(files)
    return names


def _folders(path: PathLike) -> dict[str, Path]:
    files = find_files(path, "t[re][0-9][0-9]-[0-9][0-9][0-9][0-9]?*", "CinC 2018", _REMEDY)
    # A record's signal file, where there is one, says which of its folders is the whole one.
    ordered = sorted(files.items(), key=lambda item: (item[0][:9], item[0][9:] == ".mat"))
    return {name[:9]: file.parent for name, file in ordered}


def _load(folder: Path, name: str, channels: list[str] | None) -> Recording:
    header, target = folder / f"{name}.hea", folder / f"{name}-arousal.mat"
    if channels or header.is_file() or not target.is_file():
        remedy = "Download it with fetch_cinc2018, or pass channels=[] for annotations alone."
        contents = read_wfdb(required(header, _REMEDY), remedy)
    else:
        contents = Contents(duration=len(read_target(target)) / SFREQ)
    night = Recording(
        name,
        choose_signals(contents, channels, f"CinC 2018 {name}", rename=True, check=False),
        duration=contents.duration,
        metadata={"database": "cinc2018", "citation": _CITATION},
    )
    if not name.startswith("tr"):
        return night
    file = required(folder / f"{name}.arousal", _REMEDY)
    notes = read_marks(file, SFREQ).notes()
    events, stages = sort_notes(notes, str(file), end=night.duration, report=False)
    if events.empty:  # A scored night has arousals at least.
        return night
    first = min(note.onset for note in notes)
    unscored = [(0, first // STAGE_DURATION * STAGE_DURATION)]
    return night.replace(events=events, stages=stages, unscored=unscored)


def read_target(path: Path, remedy: str = _REMEDY) -> np.ndarray:
    """Return the 1, 0 or -1 of each sample from an ``-arousal.mat`` file."""
    import h5py

    try:
        with h5py.File(path) as file:
            target = file["data/arousals"]
            check_extent(path, target.size, target.size / SFREQ)
            return target.astype(np.int8)[()].ravel()
    except (OSError, KeyError) as error:
        raise FormatError(f"Cannot read the target from {path}: {error}. {remedy}") from error
