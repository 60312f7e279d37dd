"""What the files of home oximeters have in common."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from sleepapnea.data.channels import channel_kind
from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import Contents
from sleepapnea.io.errors import FormatError
from sleepapnea.io.limits import check_extent
from sleepapnea.io.tables.columns import is_missing, split_unit

# Part of the words for oxygen or saturation, and for pulse, in the languages of the products' apps.
_OXYGEN = re.compile(
    r"o[2\u2082]|ox[iy\u00ed]|ossig|oksi|sauer|satur|zuurstof|syre|tlen|kysl|happi"
    "|кислор|кисн|сатур|οξυγ|氧|酸素|산소",
    re.IGNORECASE,
)
_PULSE = re.compile(
    "puls|pouls|card[i\u00ed]|hart|herz|t\u0119tno|tep|syke|nab|пульс|σφυγ|脉|脈|맥박",
    re.IGNORECASE,
)
_CODE_PAGES = ("cp1251", "gbk", "cp932", "cp949")


def says_oxygen(header: str) -> bool:
    """Tell whether a column's name speaks of oxygen, even if it was read in the wrong code page."""
    raw = header.encode("latin-1", "ignore")
    spellings = [header, *(raw.decode(page, "replace") for page in _CODE_PAGES)]
    return any(map(_OXYGEN.search, spellings))


def name_readings(names: list[str]) -> bool:
    """Tell whether two columns are called oxygen and pulse, in words rather than formulas."""
    is_formula = re.search("o[2\u2082]", names[0], re.IGNORECASE)
    return says_oxygen(names[0]) and not is_formula and bool(_PULSE.search(names[1]))


def kind_of(header: str) -> str | None:
    """Return the kind of channel that a column's name gives."""
    return channel_kind(split_unit(header)[0])


def are_readings(names: list[str], cells: list[str]) -> bool:
    """Tell whether two columns could be SpO2 and then pulse, by their names and one row."""
    if len(names) != 2 or kind_of(names[0]) not in ("spo2", None):
        return False
    if says_oxygen(names[1]) and not (says_oxygen(names[0]) or kind_of(names[1])):
        return False  # Pulse comes first.
    numeric = all(is_missing(cell) or re.fullmatch(r"\d{1,5}", cell) for cell in cells)
    return numeric and kind_of(names[1]) in ("pulse", None) and not names[0].isdigit()


def reading_names(names: list[str]) -> list[str]:
    """Return the names of the SpO2 and pulse columns, in English where they tell no kind."""
    usual = ["SpO2 (%)", "Pulse (bpm)"]
    return [own if kind_of(own) else name for own, name in zip(names, usual, strict=True)]


def start_in_name(path: Path) -> datetime | None:
    """Return the time in a name such as ``O2Ring_20210317235800.csv``."""
    if match := re.search(r"(?<!\d)20\d{12}(?!\d)", path.name):
        with suppress(ValueError):
            return datetime.strptime(match[0], "%Y%m%d%H%M%S")
    return None


def whole_rows(path: Path, raw: bytes, width: int) -> np.ndarray:
    """Return bytes in rows of `width`, one for each reading."""
    if len(raw) < width:
        raise FormatError(f"{path} holds no reading. Download it from the oximeter again.")
    return np.frombuffer(raw, np.uint8, len(raw) // width * width).reshape(-1, width)


def oximetry(
    path: Path, start: datetime | None, step: float, spo2: np.ndarray, pulse: np.ndarray
) -> Contents:
    """Return readings `step` seconds apart. The codes for no reading become NaN later."""
    check_extent(path, len(spo2), len(spo2) * step)
    signals = {"SpO2": Signal(spo2, 1 / step, "%"), "Pulse": Signal(pulse, 1 / step, "bpm")}
    return Contents(signals, start=start, duration=len(spo2) * step)
