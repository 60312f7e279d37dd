"""A folder of recordings and their annotation files."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from sleepapnea._files import PathLike
from sleepapnea._parallel import progress
from sleepapnea.data.channels import as_list
from sleepapnea.data.recording import Recording
from sleepapnea.io.assembly import Channels
from sleepapnea.io.errors import FormatError
from sleepapnea.io.pairing import find_nights
from sleepapnea.io.reading import read_recording

Subjects = Mapping[str, Any] | Callable[[str], Any] | str | None


def read_cohort(
    path: PathLike,
    channels: Channels = None,
    *,
    subjects: Subjects = None,
    pattern: str | None = None,
    annotations: str | Iterable[str] | None = None,
    **options: Any,
) -> list[Recording]:
    r"""Read every night in a folder and its subfolders, each with its annotation files.

    Parameters
    ----------
    path : path-like
        The folder.
    channels : list of str, optional
        As for `read_recording`. One that is asked for by kind is named after that kind, so that
        nights with different leads line up.
    subjects : mapping, callable or str, optional
        Who slept each night: a mapping from the night's name, a function of it, or a regular
        expression whose first group finds the person in it. By default each night is a person of
        its own, except under BIDS's ``sub-`` names and on a CPAP machine's card. **Give this if
        anybody has two nights.** Otherwise subject-wise cross-validation cannot keep them apart.
    pattern : str, optional
        Which files are recordings, such as ``"*_oxi.csv"``. By default, EDF, BDF and WFDB files
        and those of home devices. If there are none, CSV and TSV files.
    annotations : str or list of str, optional
        Patterns for a night's annotation files, such as ``"{name}_1.xlsx"``. By default, those
        whose names begin with the night's, such as ``night1-nsrr.xml`` for ``night1.edf``.
    **options
        For `read_recording`, such as ``units=`` or ``names=``.

    Returns
    -------
    list of Recording
        Named after their files or, where these share a name, after their paths in the folder.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import sleepapnea as sa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ["p1_a", "p1_b", "p2_a"]:
    ...         _ = Path(folder, f"{name}.csv").write_text("SaO2\n" + "96\n" * 60)
    ...         _ = Path(folder, f"{name}_events.csv").write_text("onset,duration,event\n5,12,OA")
    ...     nights = sa.read_cohort(folder, ["spo2"], subjects=r"(p\d)_", sfreq=1)
    >>> [night.subject for night in nights], nights[0].channels
    (['p1', 'p1', 'p2'], ['spo2'])
    """
    folder = Path(path).expanduser().absolute()
    if not folder.is_dir():
        raise FileNotFoundError(f"There is no folder {folder}. For one file, use read_recording.")
    channels = None if channels is None else as_list(channels)
    nights = []
    for files in progress(find_nights(folder, pattern, annotations), unit="night", desc="Reading"):
        try:
            night = read_recording(files.path, channels, files.annotations, **options)
        except FormatError as error:
            error.add_note("If a file is not one of the cohort's, give pattern= or annotations=.")
            raise
        is_known = subjects is None and night.subject != night.name  # As for a card's nights.
        subject = night.subject if is_known else _subject(files.name, subjects)
        night = night.replace(name=files.name, subject=subject)
        nights.append(night if channels is None else night.pick(channels, rename=True))
    return nights


def _subject(name: str, subjects: Subjects) -> str:
    if subjects is None:
        bids = re.match(r"sub-[A-Za-z\d]+", name)
        return bids[0] if bids else name
    if isinstance(subjects, str):
        match = re.search(subjects, name)
        person = match and match[1 if match.re.groups else 0]
    else:
        person = subjects(name) if callable(subjects) else subjects.get(name)
    if person is None or person != person:
        raise ValueError(f"subjects does not say who slept in {name!r}. Cover every night.")
    return str(person)
