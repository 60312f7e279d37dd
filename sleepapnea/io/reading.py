"""Reading a night from any supported file, or making one from arrays."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sleepapnea._files import PathLike
from sleepapnea.data.channels import as_list
from sleepapnea.data.recording import Recording
from sleepapnea.io.annotations import Annotations, annotation_parts
from sleepapnea.io.arrays import read_arrays
from sleepapnea.io.assembly import Channels, assemble, choose_signals
from sleepapnea.io.formats import (
    name_of,
    read_contents,
    recording_file,
)
from sleepapnea.io.hypnograms import check_fit
from sleepapnea.io.mne_raw import is_raw, raw_file, read_raw
from sleepapnea.io.options import Names, Start, checked_options


def read_recording(
    path: PathLike | Any,
    channels: Channels = None,
    annotations: Annotations = None,
    *,
    sfreq: float | None = None,
    units: Mapping[str, str] | None = None,
    names: Names = None,
    scored: bool | None = None,
    start: Start = None,
    subject: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    epoch_duration: float | None = None,
    timezone: str | None = None,
) -> Recording:
    r"""Read one night.

    Each channel keeps its name and its own sampling rate. Samples of EDF, BDF and WFDB files are
    read only when they are used. EEG, EOG and EMG come in µV, ECG in mV and SpO2 in %. Gaps and
    an oximeter's dropouts are NaN. :doc:`/guide/own_files` lists the supported files.

    Parameters
    ----------
    path : path-like or mne.io.Raw
        A file of signals, heartbeats or annotations, or the folder in which a device keeps one
        night. Of a ``Raw``, the ``BAD_`` spans become NaN and unscored, and bad channels are left
        out unless they are asked for by name.
    channels : str or list of str, optional
        Exact names, other spellings of a lead (``"C3-A2"`` finds ``"EEG C3-M2"``), or kinds such as
        ``"spo2"``. Each must fit one channel. By default, all.
    annotations : path-like, DataFrame, or a list of them, optional
        Events, sleep stages, per-epoch labels or heartbeats, to add to those in the file itself.
        For a WFDB record a suffix is enough, such as ``"atr"``.
    sfreq : float, optional
        Sampling rate in Hz of a table without a time column.
    units : mapping of str to str, optional
        A channel's true unit, by name or kind, where the file's is blank or wrong: ``"V"``,
        ``"mV"``, ``"uV"`` or ``"nV"``, or for SpO2 ``"%"``, ``"fraction"`` or ``"0.1%"``.
    names : mapping, optional
        What the file's own labels mean: a kind of event or a stage for each.
    scored : bool, optional
        Whether somebody scored respiratory events. By default, a night counts as scored if it has
        an apnea, a hypopnea or a respiratory effort-related arousal (RERA), or comes with a list
        that is meant for them. Otherwise ``events`` is None, so that the night is not taken as
        normal, and its annotations go to ``metadata["notes"]``.
    start : datetime, time or str, optional
        Clock time of the recording's time 0, in place of the file's.
    subject : str, optional
        Who slept. By default the file's name: a header's patient fields are never read. A ``Raw``
        that has no file is a person of its own.
    encoding : str, optional
        Code page of text files that are not Unicode, such as ``"cp1250"``.
    decimal : {".", ","}, optional
        Decimal mark of text files, where their numbers leave it in doubt.
    epoch_duration : float, optional
        Seconds in an epoch of a hypnogram that has no times. By default 30, and a hypnogram that
        then does not last as long as the recording is refused or reported.
    timezone : str, optional
        Time zone of the local clock, such as ``"Europe/Berlin"``. It corrects annotations on a
        night when clocks change, and lines up a file in UTC with one in local time. ``"UTC"`` says
        that neither is needed.

    Returns
    -------
    Recording
        Named after the file.

    Raises
    ------
    sleepapnea.io.FormatError
        If a file is damaged, ambiguous or past a limit.

    Warns
    -----
    sleepapnea.io.FileWarning
        If part of a file is left out, a label is unknown, or values are implausible for their unit.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import sleepapnea as sa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "oximeter.csv")
    ...     _ = path.write_text("Time;SaO2\n23:59:58;96,5\n23:59:59;0\n00:00:00;94\n")
    ...     night = sa.read_recording(path, channels=["spo2"])
    >>> night.signals["SaO2"].sfreq, night.signals["SaO2"].data
    (1.0, array([96.5,  nan, 94. ]))
    """
    channels = None if channels is None else as_list(channels)
    options = checked_options(
        start, names, encoding, decimal, timezone, epoch_duration, sfreq, channels
    )
    if isinstance(path, str | os.PathLike):
        file = recording_file(path)
        name, where, contents = name_of(file), str(file), read_contents(file, options)
        check_fit(contents, options, where)
    elif is_raw(path):
        file, source = None, raw_file(path)
        name, where = name_of(source) if source else "raw", "The MNE Raw"
        contents = read_raw(path, channels)
        if not (source or subject):
            subject = _stranger(name, (path.get_data([i]) for i in range(len(path.ch_names))))
    else:
        raise TypeError(
            f"read_recording takes a path or an MNE Raw, got {type(path).__name__}. For arrays, "
            "use from_arrays."
        )
    rates = {signal.sfreq for signal in contents.signals.values()}
    if sfreq and rates and sfreq not in rates:
        raise ValueError(f"{where} gives its own rates, {sorted(rates)} Hz. Leave sfreq= out.")
    signals = choose_signals(contents, channels, where, units=units)
    parts = [(where, contents), *annotation_parts(annotations, contents, options, file)]
    return assemble(
        name,
        signals,
        parts,
        names=options.names,
        scored=scored,
        subject=subject or contents.subject,
    )


def from_arrays(
    data: Mapping[str, ArrayLike] | ArrayLike,
    sfreq: float | Mapping[str, float],
    channels: str | Sequence[str] | None = None,
    annotations: Annotations = None,
    *,
    units: Mapping[str, str] | None = None,
    name: str = "recording",
    start: Start = None,
    subject: str | None = None,
) -> Recording:
    """Make a night from arrays, with units and SpO2 dropouts settled as in `read_recording`.

    Parameters
    ----------
    data : mapping of str to array, DataFrame, or array of shape (n_channels, n_samples)
        The signals.
    sfreq : float or mapping of str to float
        Sampling rate in Hz, for all channels or for each.
    channels : list of str, optional
        A name for each row, if `data` is one array.
    annotations : path-like, DataFrame, or a list of them, optional
        As for `read_recording`.
    units : mapping of str to str, optional
        The unit that a channel is in, by name or kind.
    name : str, default="recording"
        Names the night. Give each night of a cohort its own.
    start : datetime, time or str, optional
        Clock time of the first sample.
    subject : str, optional
        Who slept. By default, `name`. If neither is given, the night is a person of its own, named
        after a checksum of its samples.

    Returns
    -------
    Recording
        The night.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.from_arrays({"SpO2": [0.97, 0, 0.95]}, sfreq=1)
    >>> night.signals["spo2"].data
    array([97., nan, 95.])
    """
    contents = read_arrays(data, sfreq, channels)
    signals = choose_signals(contents, None, name, units=units)
    parts = annotation_parts(annotations, contents, checked_options(start), None)
    if name == "recording" and not subject:
        subject = _stranger(name, (signal.data for signal in contents.signals.values()))
    return assemble(name, signals, [(name, contents), *parts], subject=subject)


def _stranger(name: str, arrays: Iterable[np.ndarray]) -> str:
    """Name the sleeper of an unnamed night after its samples, so that each night has its own."""
    digest = hashlib.blake2b(digest_size=5)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return f"{name}-{digest.hexdigest()}"
