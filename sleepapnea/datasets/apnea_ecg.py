"""The Apnea-ECG database."""

from pathlib import Path

from sleepapnea._files import PathLike
from sleepapnea.data.channels import find_channel, match_channels
from sleepapnea.data.recording import Recording
from sleepapnea.datasets.download import Store
from sleepapnea.datasets.folders import (
    PHYSIONET,
    Records,
    choose_records,
    find_beside,
    find_files,
    listed,
)
from sleepapnea.io.assembly import Channels, choose_signals
from sleepapnea.io.text import read_lines
from sleepapnea.io.wfdb.annotations import read_marks
from sleepapnea.io.wfdb.signals import read_wfdb

_CITATION = (
    "Penzel T, Moody GB, Mark RG, Goldberger AL, Peter JH. The Apnea-ECG database. Computers in "
    f"Cardiology 27:255-258, 2000. {PHYSIONET}"
)
_REMEDY = "Download it with fetch_apnea_ecg, or pass channels=[] for beats and labels alone."
_SHEET = "additional-information.txt"
_BREATHING_CHANNELS = ["Resp C", "Resp A", "Resp N", "SpO2"]


def _series(letter: str, count: int) -> list[str]:
    return [f"{letter}{number:02}" for number in range(1, count + 1)]


_SETS = {
    "learning": _series("a", 20) + _series("b", 5) + _series("c", 10),
    "test": _series("x", 35),
    "breathing": _series("a", 4) + _series("b", 1) + _series("c", 3),
}
_ALL = _SETS["learning"] + _SETS["test"]

# The database does not say who is who. These records agree in age, sex, height and weight, or hold
# the same heartbeats. Each person is named after their first record.
_SAME_PERSON = (
    "a01 a14, a02 x14, a03 x19, a04 a12, a05 a10 a20 x07, a06 x15, a07 a16 x01 x30, a08 a13 x20, "
    "a09 a18, a15 x27 x28, a17 x12, a19 x05 x08 x25, b01 x03, b02 b03 x16 x21, b04 c08, b05 x11, "
    "c01 x17 x22 x35, c02 c09, c03 x04, c04 x29, c05 c06 c07 x33 x34, c10 x18, x06 x24, x09 x23, "
    "x13 x26, x31 x32"
)
_SUBJECTS = {name: group[:3] for group in _SAME_PERSON.split(", ") for name in group.split()}


def load_apnea_ecg(
    path: PathLike, *, records: Records = None, channels: Channels = None
) -> list[Recording]:
    """Load Apnea-ECG: 70 nights of ECG at 100 Hz, with beats and a label for each minute.

    A record is not a person. `Recording.subject` groups the 70 records into 29 people, inferred
    from their age, sex, height, weight and heartbeats. Most test records share a person with a
    learning record.

    Parameters
    ----------
    path : path-like
        The database's folder.
    records : str or list of str, optional
        Names such as ``"a01"``, or the sets ``"learning"`` (35 records), ``"test"`` (35) and
        ``"breathing"`` (the 8 with breathing and SpO2). By default, each record in the folder that
        has beats, labels or samples, and the channels asked for.
    channels : list of str, optional
        Names or kinds among ``ECG``, ``Resp C`` (chest), ``Resp A`` (abdomen), ``Resp N`` (nasal
        airflow) and ``SpO2``. By default all, unread. ``[]`` needs no signal file.

    Returns
    -------
    list of Recording
        With `beats` (unaudited), `labels` for ``make_epochs(nights, duration=60)``, and the
        clinical ``metadata["ahi"]``. A record without its ``.apn`` file is unlabelled.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> nights = sa.datasets.load_apnea_ecg("apnea-ecg", records="learning")  # doctest: +SKIP
    >>> sa.make_epochs(nights, duration=60)[0]  # doctest: +SKIP
    EpochIndex(17045 epochs of 60 s, recordings=35, people=23)
    """
    headers = find_files(path, "[abcx][0-9][0-9].hea", "Apnea-ECG", _REMEDY)
    folders = {name: headers[f"{name}.hea"].parent for name in _ALL if f"{name}.hea" in headers}
    present, channels = list(folders), listed(channels)
    if records is None:
        names = [
            name for name in _with_channels(present, channels) if _has_data(folders[name], name)
        ]
        if not names:
            raise FileNotFoundError(f"{path} has no record with these channels. {_REMEDY}")
    else:
        names = choose_records(_expand(records), present, path)
    ahi = _clinical_ahi(find_beside(headers, _SHEET))
    return [_load(folders[name], name, channels, ahi) for name in names]


def download(store: Store, records: Records, channels: list[str] | None) -> list[str]:
    """Get the files that `records` and `channels` need, and return the records' names."""
    names = _with_channels(_ALL, channels) if records is None else _expand(records)
    names, files = choose_records(names, _ALL, "Apnea-ECG"), [_SHEET]
    for name in names:
        stems = {"ECG": name}
        if name in _SETS["breathing"]:
            stems |= dict.fromkeys(_BREATHING_CHANNELS, f"{name}r")
        queries = stems if channels is None else channels
        wanted = [stems[find_channel(query, stems, f"Apnea-ECG {name}")] for query in queries]
        files += [f"{name}.qrs", *(f"{stem}.hea" for stem in stems.values())]
        files += [f"{stem}.dat" for stem in wanted]
    files += [f"{name}.apn" for name in names if name not in _SETS["test"]]
    # The test set's labels were withheld at first, so not every mirror has them.
    late = [f"{name}.apn" for name in names if name in _SETS["test"]]
    store.get(list(dict.fromkeys(files)), optional=late)
    return names


def _load(folder: Path, name: str, channels: list[str] | None, ahi: dict[str, float]) -> Recording:
    contents = read_wfdb(folder / f"{name}.hea", _REMEDY)
    # The two halves differ in length, so each is read through its own header.
    if (breathing := folder / f"{name}r.hea").is_file():
        contents.signals |= read_wfdb(breathing, _REMEDY).signals
        for channel in _BREATHING_CHANNELS[:3]:  # Uncalibrated: WFDB's default of mV is wrong.
            contents.signals[channel].unit = ""
    beats, labels = folder / f"{name}.qrs", folder / f"{name}.apn"
    metadata = {"database": "apnea-ecg", "citation": _CITATION}
    return Recording(
        name,
        choose_signals(contents, channels, f"Apnea-ECG {name}", rename=True, check=False),
        beats=read_marks(beats).beats() if beats.is_file() else None,
        labels=read_marks(labels).minute_labels() if labels.is_file() else None,
        subject=_SUBJECTS.get(name, name),
        duration=contents.duration,
        metadata=metadata | ({"ahi": ahi[name]} if name in ahi else {}),
    )


def _expand(records: Records) -> list[str]:
    return [name for entry in listed(records) or [] for name in _SETS.get(entry, [entry])]


def _with_channels(names: list[str], channels: list[str] | None) -> list[str]:
    if any(match_channels(query, _BREATHING_CHANNELS) for query in channels or []):
        return [name for name in names if name in _SETS["breathing"]]
    return names


def _has_data(folder: Path, name: str) -> bool:
    return any((folder / f"{name}.{suffix}").is_file() for suffix in ("qrs", "apn", "dat"))


def _clinical_ahi(sheet: Path) -> dict[str, float]:
    rows = [line.split() for line in read_lines(sheet)] if sheet.is_file() else []
    return {row[0]: float(row[7]) for row in rows if len(row) == 12 and row[0] in _ALL}
