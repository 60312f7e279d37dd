"""Telling a file's format, by its first bytes where they say and otherwise by its name."""

import re
from pathlib import Path

from sleepapnea._files import PathLike
from sleepapnea.io.arrays import read_numpy
from sleepapnea.io.assembly import aligned
from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.edf.header import looks_like_edf
from sleepapnea.io.edf.records import read_edf
from sleepapnea.io.errors import FormatError
from sleepapnea.io.hypnograms import with_stated_epoch
from sleepapnea.io.limits import MAX_DURATION, existing_file
from sleepapnea.io.packed import is_packed
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.events import holds_annotations, read_event_table
from sleepapnea.io.tables.signals import read_signal_table
from sleepapnea.io.tables.table import read_table
from sleepapnea.io.vendors import vendor_of
from sleepapnea.io.wfdb.annotations import read_wfdb_annotations
from sleepapnea.io.wfdb.signals import read_wfdb

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xlsm")
#: The usual ones. A WFDB annotation file may have any suffix, if a header is beside it.
WFDB_ANNOTATORS = (".atr", ".qrs", ".ecg", ".apn", ".st", ".arousal", ".ann")


def name_of(path: Path) -> str:
    """Return the name of the night in a file or folder."""
    if path.is_dir():
        return path.resolve().name
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def existing_input(path: PathLike) -> Path:
    """Return the absolute path of a file, or of a folder that is one product's night."""
    folder = Path(path).expanduser().absolute()
    return folder if folder.is_dir() and vendor_of(Preview(folder)) else existing_file(path)


def recording_file(path: PathLike) -> Path:
    """Return the file to open. A WFDB record may be named bare, or by its signal file."""
    file = Path(path).expanduser()
    if not file.is_file() and Path(f"{file}.hea").is_file():
        file = Path(f"{file}.hea")
    elif file.suffix.lower() in (".dat", ".mat") and file.with_suffix(".hea").is_file():
        file = file.with_suffix(".hea")
    return existing_input(file)


def read_contents(path: Path, options: Options) -> Contents:
    """Return what any supported file holds."""
    file = Preview(path)
    if claim := vendor_of(file):
        contents = claim[0].read(path, options)
        is_timed_alone = contents.signals or claim[1] == "recording"
        return contents if is_timed_alone else aligned(contents, options, str(path))
    kind = _format_of(file)
    if kind == "edf":
        return read_edf(path)
    if kind == "wfdb":
        return read_wfdb(path)
    if kind == "numpy":
        return read_numpy(path, options.sfreq, options.channel)
    if kind == "wfdb annotations":
        return read_wfdb_annotations(path)
    table = read_table(path, options.encoding, options.decimal)
    if holds_annotations(table):
        return read_event_table(table, with_stated_epoch(options, file.lines))
    return read_signal_table(table, options.sfreq, options.channel)


def read_annotations(path: Path, options: Options) -> Contents:
    """Return a file's annotations, timed from ``options.start`` if that is known."""
    file = Preview(path)
    if claim := vendor_of(file):
        contents = claim[0].read(path, options)
        if contents.signals and not (contents.notes or contents.scored) and contents.beats is None:
            raise _only_signals(path)
        if contents.signals and contents.duration and options.duration:
            # A device scores only the time for which it ran.
            contents.gaps += [(-MAX_DURATION, 0), (contents.duration, MAX_DURATION)]
        return aligned(contents, options, str(path))
    kind = _format_of(file)
    if kind == "edf":
        return aligned(read_edf(path), options, str(path))
    if kind == "wfdb annotations":
        return read_wfdb_annotations(path)
    if kind != "table":
        raise _only_signals(path)
    table = read_table(path, options.encoding, options.decimal)
    if table.find("intervals", "beats") and not holds_annotations(table):
        return aligned(read_signal_table(table, None), options, str(path))
    return read_event_table(table, with_stated_epoch(options, file.lines))


def _only_signals(path: Path) -> FormatError:
    return FormatError(f"{path} holds signals, not annotations. Name an annotation file.")


def _format_of(file: Preview) -> str:
    """Return the name of a general format."""
    path, suffix = file.path, file.suffix
    if not file.head:
        raise FormatError(f"{path} is empty. Copy or export it again.")
    if file.head.startswith(b"version https://git-lfs"):
        raise FormatError(f"{path} is a Git LFS pointer, not the data. Run 'git lfs pull'.")
    if suffix in EDF_SUFFIXES or (suffix not in TABLE_SUFFIXES and looks_like_edf(file.head)):
        return "edf"
    if suffix in (".hea", ".npy", ".npz") and not is_packed(path):
        return "wfdb" if suffix == ".hea" else "numpy"
    if suffix == ".xml" or file.text.startswith("<?xml"):
        raise FormatError(
            f"{path} is XML of no known product. Profusion's <CMPStudyConfig>, NSRR's "
            "<PSGAnnotation> and Alice's <PatientStudy> are supported. Export the events as CSV."
        )
    if suffix == ".json" or re.match(r'\{\s*"|\[\s*[\[{]', file.text):
        raise FormatError(
            f"{path} is JSON of no known product. Load it with the json module, and pass a "
            "DataFrame with the columns onset, duration and kind or stage as annotations=."
        )
    if suffix in TABLE_SUFFIXES or (file.is_text and suffix not in WFDB_ANNOTATORS):
        return "table"
    if suffix not in (".dat", ".mat", ".zip", ".hea", "") and (
        suffix in WFDB_ANNOTATORS or path.with_suffix(".hea").is_file()
    ):
        return "wfdb annotations"
    raise FormatError(
        f"{path} is in no supported format: EDF, BDF, WFDB (with its .hea file), CSV, TSV, Excel, "
        "NumPy, or a product that the guide lists. Unpack it, or convert it to EDF, as MNE can."
    )
