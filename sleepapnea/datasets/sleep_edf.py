"""The Sleep-EDF Database Expanded."""

import re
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
)
from sleepapnea.io.assembly import Channels, aligned, assemble, choose_signals
from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.edf import read_edf

_CITATION = (
    "Kemp B, Zwinderman AH, Tuk B, Kamphuisen HAC, Oberyé JJL. Analysis of a sleep-dependent "
    "neuronal feedback loop: the slow-wave microcontinuity of the EEG. IEEE Transactions on "
    f"Biomedical Engineering 47(9):1185-1194, 2000. {PHYSIONET}"
)
_REMEDY = "Download it with fetch_sleep_edf."
_STUDIES = {"cassette": "SC", "telemetry": "ST"}
_SHARED = ["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal", "EMG submental"]
_CHANNELS = {
    "SC": [*_SHARED, "Resp oro-nasal", "Temp rectal", "Event marker"],
    "ST": [*_SHARED, "Marker"],
}
_FILE = re.compile(r"(?:sleep-[a-z]+/)?(S[CT]\d{4})\w\w-(PSG|Hypnogram)\.edf")


def load_sleep_edf(
    path: PathLike, *, records: Records = None, channels: Channels = None
) -> list[Recording]:
    """Load Sleep-EDF Expanded: 197 staged nights of 100 people, **without apnea labels**.

    Parameters
    ----------
    path : path-like
        The database's folder, or any folder of its files.
    records : str or list of str, optional
        Names such as ``"SC4001"``: person 00, night 1. ``"cassette"`` is the study that recorded
        airflow, and ``"telemetry"`` the other. By default, all in the folder.
    channels : list of str, optional
        Names or kinds, such as ``"Fpz-Cz"``. By default all, unread, or none if the ``-PSG.edf``
        file is absent. ``[]`` needs no signal file.

    Returns
    -------
    list of Recording
        With `stages`, less the final unknown one that pads a hypnogram to 24 h. `events` is None,
        so `~sleepapnea.make_epochs` gives no epochs; a fitted pipeline can still predict them.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> [night] = sa.datasets.load_sleep_edf("sleep-edf", records="SC4001")  # doctest: +SKIP
    >>> night.stages["stage"][:3].tolist(), night.events  # doctest: +SKIP
    (['W', 'N1', 'N2'], None)
    """
    nights: dict[str, dict[str, Path]] = {}
    for name, file in sorted(find_files(path, "S[CT]*.edf", "Sleep-EDF", _REMEDY).items()):
        if match := _FILE.fullmatch(name):
            nights.setdefault(match[1], {})[match[2]] = file
    names, channels = _choose(records, list(nights), path), listed(channels)
    return [_load(name, nights[name], channels) for name in names]


def download(store: Store, records: Records, channels: list[str] | None) -> list[str]:
    """Get the files that `records` and `channels` need, and return the records' names."""
    # A hypnogram's name ends in its scorer's initial, which only the list of checksums gives.
    files = [match for match in map(_FILE.fullmatch, store.index()) if match]
    names = _choose(records, sorted({match[1] for match in files}), "Sleep-EDF")
    for name in names:
        check_channels(channels, _CHANNELS[name[:2]], f"Sleep-EDF {name}")
    parts = ["Hypnogram"] if channels == [] else ["Hypnogram", "PSG"]
    store.get([match[0] for match in files if match[1] in names and match[2] in parts])
    return names


def _choose(records: Records, present: list[str], where: PathLike) -> list[str]:
    """Let a study name its records, and a file's stem, such as ``SC4001E0``, its own."""
    if records is None:
        return choose_records(None, present, where)
    names = []
    for entry in listed(records) or []:
        study = [name for name in present if name[:2] == _STUDIES.get(entry)]
        names += study or [re.sub(r"(?<=^\w{6})[A-Z]\w(-\w+)?$", "", entry)]
    return choose_records(names, present, where)


def _load(name: str, files: dict[str, Path], channels: list[str] | None) -> Recording:
    for part in ["Hypnogram", "PSG"] if channels else ["Hypnogram"]:
        if part not in files:
            folder = next(iter(files.values())).parent
            raise FileNotFoundError(f"{folder / name}*-{part}.edf is missing. {_REMEDY}")
    where, hypnogram = str(files["Hypnogram"]), read_edf(files["Hypnogram"])
    if hypnogram.notes and hypnogram.notes[-1].label == "Sleep stage ?":
        hypnogram.notes.pop()
    with_signals = "PSG" in files and channels != []
    contents = read_edf(files["PSG"]) if with_signals else Contents(start=hypnogram.start)
    return assemble(
        name,
        choose_signals(contents, channels, f"Sleep-EDF {name}", rename=True, check=False),
        [(name, contents), (where, aligned(hypnogram, Options(start=contents.start), where))],
        subject=name[:5],
        metadata={"database": "sleep-edf", "citation": _CITATION},
    )
