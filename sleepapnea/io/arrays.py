"""Signals that are already in memory, or in NumPy's own files."""

import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sleepapnea.data.channels import as_list
from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import Contents, unique_names
from sleepapnea.io.errors import DAMAGED_ARCHIVE, FormatError, some
from sleepapnea.io.limits import MAX_SAMPLES
from sleepapnea.io.tables.clock import numeric_times
from sleepapnea.io.tables.columns import role_of, seconds_in
from sleepapnea.io.tables.grid import on_grid

_DAMAGE = (*DAMAGED_ARCHIVE, MemoryError, TokenError)


def read_arrays(
    data: Mapping[str, ArrayLike] | ArrayLike,
    sfreq: float | Mapping[str, float],
    channels: str | Sequence[str] | None,
) -> Contents:
    """Return arrays by name, or the rows of one array, as signals."""
    if isinstance(data, Mapping | pd.DataFrame):
        if channels is not None:
            raise ValueError("These arrays have names already. Leave channels= out.")
        arrays = {str(name): values for name, values in data.items()}
    else:
        rows, names = np.atleast_2d(np.asanyarray(data)), as_list(channels or [])
        if rows.ndim != 2 or len(rows) != len(names):
            raise ValueError(
                f"Got {len(names)} channel names for an array of shape {rows.shape}. Give an array "
                "of shape (n_channels, n_samples), and channels= with a name for each row."
            )
        arrays = dict(zip(unique_names(names), rows, strict=True))
    rates = sfreq if isinstance(sfreq, Mapping) else dict.fromkeys(arrays, sfreq)
    if missing := [name for name in arrays if name not in rates]:
        raise ValueError(f"sfreq lacks the rate of {some(missing)}. Give one for each channel.")
    signals = {name: Signal(values, rates[name]) for name, values in arrays.items()}
    return Contents(
        signals, duration=max((s.duration for s in signals.values()), default=0) or None
    )


def read_numpy(path: Path, sfreq: float | None, name: str) -> Contents:
    """Return a ``.npy`` file of one channel, or a ``.npz`` file whose arrays are like columns."""
    try:
        if path.suffix.lower() == ".npy":
            arrays = {name: np.load(path, mmap_mode="r")}
        else:
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > 4 * MAX_SAMPLES:
                    raise ValueError("it unpacks past the limit of 2 GB")
            with np.load(path) as file:
                arrays = {key: np.asarray(file[key]) for key in file}
    except _DAMAGE as error:
        raise FormatError(f"Cannot read {path} as NumPy arrays: {error}. Save it again.") from error
    rates = [float(v) for key, v in arrays.items() if key in ("fs", "sfreq") and not v.ndim]
    arrays = {key: v for key, v in arrays.items() if v.ndim and v.dtype.kind in "fiub"}
    shapes = {v.shape for v in arrays.values()}
    clock = next((key for key in arrays if role_of(key) == "time"), None)
    columns = [(key, np.array(v, dtype=float)) for key, v in arrays.items() if key != clock]
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0] or not columns:
        raise FormatError(
            f"{path} does not hold 1-D signals of one length. Load it with NumPy, and pass the "
            "signals to from_arrays."
        )
    times = numeric_times(arrays[clock].astype(float), seconds_in(clock)) if clock else None
    return on_grid(columns, times, sfreq or next(iter(rates), None), str(path))
