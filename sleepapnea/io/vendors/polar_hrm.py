"""The ``.hrm`` files of Polar's watches: RR intervals, or a heart rate every few seconds."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.errors import FormatError
from sleepapnea.io.limits import check_extent
from sleepapnea.io.preview import Preview
from sleepapnea.io.text import read_lines
from sleepapnea.io.vendors import Role

# Values of "Interval" that are no number of seconds.
_EVERY_BEAT, _LAPS_ONLY = 238, 204


def identify(file: Preview) -> Role | None:
    """Tell the file by its first section."""
    is_own = file.lines[0].lower().startswith("[params]") and "interval" in file.text.lower()
    return "recording" if is_own else None


def read(path: Path, options: Options) -> Contents:
    """Return beats, or the heart rate."""
    section, settings, values = "", {}, []
    for number, line in enumerate(read_lines(path, "header"), 1):
        if not (text := line.strip().lower()):
            continue
        if text.startswith("["):
            section = text
        elif section == "[params]":
            key, _, value = text.partition("=")
            settings[key.strip()] = value.strip()
        elif section == "[hrdata]":
            if not (match := re.match(r"([0-9]{1,6})(\s|$)", text)):
                raise FormatError(f"{path}, line {number}: {line[:60]!r} is no whole number.")
            values.append(int(match[1]))
    interval = settings.get("interval", "")
    step = int(interval) if re.fullmatch("[0-9]{1,3}", interval) else 0
    if step in (0, _LAPS_ONLY) or not any(values):
        raise FormatError(f"{path} holds no heartbeats. Record with the watch set to R-R.")

    contents = Contents(start=_start(settings))
    if step == _EVERY_BEAT:
        contents.beats = np.unique(np.cumsum([0, *values])) / 1000
        contents.duration = float(contents.beats[-1])
    else:
        contents.signals["HR"] = Signal(values, 1 / step, "bpm")
        contents.duration = len(values) * step
    check_extent(path, 0, contents.duration)
    return contents


def _start(settings: dict[str, str]) -> datetime | None:
    with suppress(KeyError, ValueError):
        text = f"{settings['date']} {settings['starttime']}"
        return datetime.strptime(text if "." in text else f"{text}.0", "%Y%m%d %H:%M:%S.%f")
    return None
