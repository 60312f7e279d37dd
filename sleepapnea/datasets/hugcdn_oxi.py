"""The HuGCDN2014-OXI database.

Its signals come as 5-minute frames, one for each minute: frame k, from 0, covers the minutes k - 2
to k + 2. The frames at both ends of a night are empty.
"""

import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sleepapnea._files import PathLike, file_stamp
from sleepapnea.data.recording import Recording
from sleepapnea.data.signal import Signal, Source
from sleepapnea.datasets.folders import Records, choose_records, find_files, listed, required
from sleepapnea.io.assembly import Channels, choose_signals
from sleepapnea.io.contents import Contents
from sleepapnea.io.errors import FormatError

_CITATION = (
    "Juliá-Serdá G, Navarro-Esteva J, Ravelo-García AG. HuGCDN2014-OXI. Mendeley Data, 2023. "
    "doi:10.17632/cdxs63gdzc.1"
)
_REMEDY = "Download the folders LABELS, RR and SAT from doi:10.17632/cdxs63gdzc.1."
_GROUPS = {"C": "control", "D": "desaturating", "ND": "non-desaturating"}
_SFREQ = 50
_FRAME = 300  # Seconds.
# Their labels outlast their frames by 11 and 212 minutes, and nothing says which are missing.
_MISALIGNED = ("D23", "ND5")


def load_hugcdn_oxi(
    path: PathLike, *, records: Records = None, channels: Channels = None
) -> list[Recording]:
    """Load HuGCDN2014-OXI: SpO2 at 50 Hz and heartbeats of 83 people, with per-epoch labels.

    There are controls (AHI below 5) and patients (above 25) but no mild cases, so scores for whole
    nights are too high. The database gives RR intervals in overlapping frames. The beats are these
    intervals joined end to end, and keep within a few seconds of the clock.

    Parameters
    ----------
    path : path-like
        The folder that holds ``LABELS``, ``RR`` and ``SAT``.
    records : str or list of str, optional
        Names such as ``"C1"``, ``"D2"`` or ``"ND4"``. By default, all in the folder.
    channels : list of str, optional
        ``["SpO2"]``, which is the default and stays unread, or ``[]``, which needs no ``SAT``.

    Returns
    -------
    list of Recording
        With `beats`, `labels` for each 30 s and each 60 s, and ``metadata["group"]``. Labels past
        the end of the signals are left out. D23 and ND5 are unlabelled, since their labels cannot
        be matched to their signals.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> [night] = sa.datasets.load_hugcdn_oxi("hugcdn2014-oxi", records="C1")  # doctest: +SKIP
    >>> night.signals["spo2"].sfreq  # doctest: +SKIP
    50.0
    """
    files = find_files(path, "LABELS/*[0-9].mat", "HuGCDN2014-OXI", _REMEDY)
    folders, channels = {file.stem: file.parents[1] for file in files.values()}, listed(channels)
    present = sorted(
        folders,
        key=lambda name: (name.rstrip("0123456789"), len(name), name),
    )
    return [_load(folders[name], name, channels) for name in choose_records(records, present, path)]


@dataclass(frozen=True)
class _Saturation(Source):
    path: Path
    minutes: int

    def __len__(self) -> int:
        return self.minutes * 60 * _SFREQ

    def read(self) -> np.ndarray:
        data = np.full(len(self), np.nan)
        for minute, frame in _frames(self.path, "SAT").items():
            part = data[(minute - 2) * 60 * _SFREQ :][: len(frame)]
            part[:] = frame[: len(part)]
        return data

    def fingerprint(self) -> object:
        return file_stamp(required(self.path, _REMEDY)), self.minutes


def _load(folder: Path, name: str, channels: list[str] | None) -> Recording:
    label_file, rr_file, sat_file = (folder / f"{d}/{name}.mat" for d in ("LABELS", "RR", "SAT"))
    if channels:
        required(sat_file, _REMEDY)
    labels = [
        (i * seconds, seconds, "apnea" if flag else "normal")
        for key, seconds in [("salida_man", 30), ("salida_man_1m", 60)]
        for i, flag in enumerate(_variable(label_file, key))
    ]
    beats, minutes = None, labels[-1][0] // 60 + 1
    if rr_file.is_file():
        frames = _frames(rr_file, "RR_notch_abs_pr_ada")
        beats, minutes = _join_intervals(frames), max(frames) + 3
    elif channels != []:
        minutes = max(_frames(sat_file, "SAT")) + 3
    contents = Contents({"SpO2": Signal(_Saturation(sat_file, minutes), _SFREQ, "%")})
    group = _GROUPS.get(re.sub(r"\d", "", name))
    return Recording(
        name,
        choose_signals(contents, channels, f"HuGCDN2014-OXI {name}", rename=True),
        beats=beats,
        labels=None if name in _MISALIGNED else [row for row in labels if row[0] < minutes * 60],
        duration=minutes * 60,
        metadata={"database": "hugcdn-oxi", "citation": _CITATION, "group": group},
    )


def _join_intervals(frames: dict[int, np.ndarray]) -> np.ndarray:
    """Return beat times from frames of RR intervals in milliseconds.

    Each frame gives its middle minute. It takes over at the interval that best continues the series
    so far, among those near the right time. So every interval is one of the database's, and the few
    seconds that its filter took from a frame cannot add up over the night.
    """
    times: list[float] = []
    for minute, frame in frames.items():
        intervals, first = frame / 1000, (minute - 2) * 60
        # A frame loses half an interval at each end. Any other loss is spread evenly.
        edges = np.r_[0, np.cumsum(intervals)] + intervals.mean() / 2
        edges = first + edges * _FRAME / (edges[-1] + edges[0])
        if not times or times[-1] < edges[0] - 2:
            times.append(edges[0])
        distance = np.abs(edges - times[-1])
        recent = np.diff(times[-9:])
        near = np.flatnonzero(distance <= max(2.0, distance.min()))
        mismatch = [
            np.abs(intervals[i - len(recent) : i] - recent).sum() if i >= len(recent) else np.inf
            for i in near
        ]
        start = near[np.lexsort((distance[near], mismatch))[0]]
        new = times[-1] + np.cumsum(intervals[start:])
        times += new[new < first + (180 if minute + 1 in frames else _FRAME)].tolist()
    return np.array(times)


def _frames(path: Path, key: str) -> dict[int, np.ndarray]:
    cells = enumerate(_variable(path, key))
    frames = {i: cell.ravel().astype(float) for i, cell in cells if i >= 2 and cell.size}
    if not frames:
        raise FormatError(f"{path} holds no frames. {_REMEDY}")
    return frames


def _variable(path: Path, key: str) -> np.ndarray:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    with required(path, _REMEDY).open("rb") as file:
        try:
            return loadmat(file, variable_names=[key])[key].ravel()
        except (MatReadError, LookupError, ValueError, TypeError, OSError, zlib.error) as error:
            raise FormatError(f"Cannot read {key} from {path}: {error!r}. {_REMEDY}") from error
