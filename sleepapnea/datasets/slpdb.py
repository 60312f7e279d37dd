"""The MIT-BIH Polysomnographic Database."""

from pathlib import Path

from sleepapnea._files import PathLike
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
from sleepapnea.io.assembly import Channels, choose_signals
from sleepapnea.io.wfdb.annotations import read_marks
from sleepapnea.io.wfdb.signals import read_wfdb

_CITATION = (
    "Ichimaru Y, Moody GB. Development of the polysomnographic database on CD-ROM. Psychiatry and "
    f"Clinical Neurosciences 53:175-177, 1999. {PHYSIONET}"
)
_REMEDY = "Download it with fetch_slpdb, or pass channels=[] for beats and labels alone."
_NUMBERS = "01a 01b 02a 02b 03 04 14 16 32 37 41 45 48 59 60 61 66 67x"
_ALL = [f"slp{number}" for number in _NUMBERS.split()]
_UNLABELLED = ("slp41", "slp45")


def load_slpdb(
    path: PathLike,
    *,
    records: Records = None,
    channels: Channels = None,
    unlabelled_as_normal: bool = False,
) -> list[Recording]:
    """Load the MIT-BIH Polysomnographic Database: 18 records of 16 people, at 250 Hz.

    Parameters
    ----------
    path : path-like
        The database's folder.
    records : str or list of str, optional
        Names such as ``"slp01a"``. By default, all in the folder.
    channels : list of str, optional
        Names or kinds. The EEG lead differs between records, so ask for ``"eeg"``. By default all,
        unread. ``[]`` needs no signal file.
    unlabelled_as_normal : bool, default=False
        slp41 and slp45 have stages but no apnea annotations, and are unlabelled. True counts all
        their epochs as normal, which is wrong, but is needed to repeat a study that did so.

    Returns
    -------
    list of Recording
        With `beats`, `stages`, and `labels` for each 30 s.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> nights = sa.datasets.load_slpdb("slpdb", records=["slp01a", "slp01b"])  # doctest: +SKIP
    >>> sa.make_epochs(nights)[0]  # doctest: +SKIP
    EpochIndex(600 epochs of 30 s, recordings=2, people=1)
    """
    headers = find_files(path, "slp[0-9][0-9]*.hea", "slpdb", _REMEDY)
    names = choose_records(records, [header.stem for header in headers.values()], path)
    channels = listed(channels)
    return [_load(headers[f"{name}.hea"], channels, unlabelled_as_normal) for name in names]


def download(store: Store, records: Records, channels: list[str] | None) -> list[str]:
    """Get the files that `records` and `channels` need, and return the records' names."""
    names = choose_records(records, _ALL, "slpdb")
    headers = [f"{name}.hea" for name in names]
    suffixes = ["st", "ecg"] + ([] if channels == [] else ["dat"])
    files = [f"{name}.{suffix}" for suffix in suffixes for name in names]
    store.get(headers, later=files)
    for name, header in zip(names, headers, strict=True):
        check_channels(channels, read_wfdb(store.folder / header).signals, f"slpdb {name}")
    store.get(files)
    return names


def _load(header: Path, channels: list[str] | None, unlabelled_as_normal: bool) -> Recording:
    name, contents = header.stem, read_wfdb(header, _REMEDY)
    stages, labels = read_marks(required(header.with_suffix(".st"), _REMEDY)).epoch_notes()
    beats = header.with_suffix(".ecg")
    return Recording(
        name,
        choose_signals(contents, channels, f"slpdb {name}", rename=True, check=False),
        beats=read_marks(beats).beats() if beats.is_file() else None,
        stages=[(stage.onset, stage.duration, stage.meaning) for stage in stages],
        labels=labels if unlabelled_as_normal or name not in _UNLABELLED else None,
        subject=name[:5],
        duration=contents.duration,
        start=contents.start,
        metadata={"database": "slpdb", "citation": _CITATION},
    )
