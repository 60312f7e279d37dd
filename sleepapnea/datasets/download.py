"""Downloading files from PhysioNet, so that none is ever left damaged under its own name."""

import glob
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sleepapnea._files import PathLike
from sleepapnea._parallel import progress
from sleepapnea._params import check_count, check_positive
from sleepapnea.datasets.transfer import AbsentError, DownloadError, Transfer
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.wfdb.annotations import read_marks

PHYSIONET_URL = "https://physionet.org/files"

_SUMS = "SHA256SUMS.txt"
_SUM_LINE = re.compile(r"([0-9a-f]{64}) [ *]?(?:\./)?(\S.*)")

#: For each folder on PhysioNet: its loader, and a record that its list of checksums names.
_DATABASES = {
    "apnea-ecg": ("load_apnea_ecg", "a01.hea"),
    "challenge-2018": ("load_cinc2018", "tr03-0005"),
    "sleep-edfx": ("load_sleep_edf", "SC4001"),
    "slpdb": ("load_slpdb", "slp01a"),
    "ucddb": ("load_ucddb", "ucddb002"),
}


class Store:
    """A local folder that mirrors part of one PhysioNet database."""

    def __init__(
        self,
        slug: str,
        path: PathLike | None,
        mirror: str | None,
        timeout: float,
        retries: int,
        show: bool | None,
    ) -> None:
        from platformdirs import user_cache_dir

        mirror = mirror or os.environ.get("SLEEPAPNEA_MIRROR") or PHYSIONET_URL
        if not mirror.startswith(("http://", "https://")):
            raise ValueError(f"The mirror must be an http or https URL, got {mirror!r}.")
        self.url = f"{mirror.rstrip('/')}/{slug}/1.0.0"
        self.timeout = check_positive("timeout", timeout, "seconds")
        self.retries = check_count("retries", retries, 0)
        self.show = show
        self._loader, record = _DATABASES[slug]
        cache = Path(os.environ.get("SLEEPAPNEA_DATA") or user_cache_dir("sleepapnea"))
        #: The folder that was asked for, and the one in it that holds the database's files.
        self.path = (cache / slug if path is None else Path(path)).expanduser().absolute()
        self.folder = _unpacked_folder(self.path, record)
        self._sums = self._read_sums()

    def index(self, name: str = _SUMS) -> list[str]:
        """Return the paths that the list of checksums, or a RECORDS file, names."""
        if name == _SUMS:
            if not self._sums:
                with self._advising([_SUMS]):
                    self._refresh_sums()
            return sorted(self._sums)
        self.get([name])
        return (self.folder / name).read_text(errors="replace").split()

    def get(
        self, names: Sequence[str], optional: Sequence[str] = (), later: Sequence[str] = ()
    ) -> None:
        """Make sure that the files are there and intact.

        An `optional` one may be unobtainable. Those needed `later` are only named in the advice.
        """
        rest = [name for name in later if not (self.folder / name).is_file()]
        needed = [name for name in names if not self._is_intact(name)]
        extra = [name for name in optional if not self._is_intact(name)]
        if needed and not self._sums:
            with self._advising(needed + rest):
                self._refresh_sums()
            needed = [name for name in names if not self._is_intact(name)]
        for i, name in enumerate(progress(needed, show=self.show, unit="file", desc="Downloading")):
            with self._advising(needed[i:] + rest):
                self._download(name)
        for name in extra:
            try:
                self._download(name)
            except AbsentError:
                continue
            except DownloadError:
                break
        if missing := [name for name in extra if not self._is_intact(name)]:
            warn(f"Could not get {some(missing)} from {self.url}/, so going on without.")

    @contextmanager
    def _advising(self, missing: list[str]) -> Iterator[None]:
        try:
            yield
        except DownloadError as error:
            raise DownloadError(
                f"{error} Try again, give another mirror=, or download {some(missing, 30)} from "
                f"{self.url}/ yourself and put them in {self.folder}. {self._loader} reads the "
                "files there as they are, without the network."
            ) from error

    def _is_intact(self, name: str) -> bool:
        path = self.folder / name
        return path.is_file() and (name not in self._sums or _digest(path) == self._sums[name])

    def _read_sums(self) -> dict[str, str]:
        path = self.folder / _SUMS
        return _parse_sums(path) if path.is_file() else {}

    def _refresh_sums(self) -> None:
        try:
            self._download(_SUMS)
        except AbsentError:
            warn(f"{self.url}/ has no {_SUMS}, so its files cannot be checked against one.")
        self._sums = self._read_sums()

    def _download(self, name: str) -> None:
        url, path = f"{self.url}/{name}", self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        # Only a checksum can tell that bytes from an earlier call belong to today's file.
        with _partial_file(path, lasting=name in self._sums) as scratch:
            transfer = Transfer(url, scratch, self.timeout, self.retries, self.show)
            while True:
                transfer.complete()
                try:
                    return self._check(name, scratch)
                except FileNotFoundError:  # Another call took over our bytes, and cleared them.
                    if self._is_intact(name):
                        return
                except FormatError as error:
                    transfer.reject(str(error), keep=not transfer.has_full_length)

    def _check(self, name: str, scratch: Path) -> None:
        if name == _SUMS:
            if not _parse_sums(scratch):
                raise FormatError("it is not a whole list of checksums")
        elif name in self._sums:
            self._check_listed(name, _digest(scratch))
        else:
            _check_unlisted(scratch)

    def _check_listed(self, name: str, digest: str) -> None:
        if digest != self._sums[name]:  # The fault may lie with our copy of the list.
            self._refresh_sums()
        if digest == self._sums.get(name):
            return
        path = self.folder / name
        if not path.is_file() or _digest(path) != digest:
            raise FormatError(f"its SHA-256 checksum is not the one in {_SUMS}")
        warn(
            f"{path} does not match its checksum in {_SUMS}, but it is what {self.url}/ serves, "
            "so it is used. Either that list is out of date, or the server's copy was changed."
        )


@contextmanager
def _partial_file(path: Path, lasting: bool) -> Iterator[Path]:
    """Yield a scratch file of our own, which becomes `path` if the block ends without an error.

    A `lasting` one starts as a copy of the longest left by earlier calls, and is left in its turn.
    It is a copy because the call that wrote the other may still be running.
    """
    pattern = f".{glob.escape(path.name)}.*.part{path.suffix}"
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part{path.suffix}")
    earlier = list(path.parent.glob(pattern)) if lasting else []
    with suppress(FileNotFoundError, ValueError):
        shutil.copyfile(max(earlier, key=lambda file: file.stat().st_size), scratch)
    try:
        yield scratch
        with suppress(FileNotFoundError):  # Another call has finished the file.
            scratch.replace(path)
    finally:
        kept = lasting and scratch.exists() and scratch.stat().st_size > 0
        for file in earlier if kept else [*earlier, scratch]:
            with suppress(OSError):
                file.unlink()


def _unpacked_folder(path: Path, record: str) -> Path:
    """Return the folder within `path` into which the database's archive was unpacked, or `path`."""
    lists = (file for depth in range(5) for file in sorted(path.glob("*/" * depth + _SUMS)))
    return next((file.parent for file in lists if record in file.read_text(errors="replace")), path)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parse_sums(path: Path) -> dict[str, str]:
    """Return each file's checksum, or nothing if the list is damaged."""
    text = path.read_text(errors="replace")
    matches = [_SUM_LINE.fullmatch(line.strip()) for line in text.splitlines() if line.strip()]
    whole = all(matches) and text.endswith("\n")
    return {match[2]: match[1] for match in matches if match} if whole else {}


def _check_unlisted(path: Path) -> None:
    """Check what can be checked of a file that has no checksum."""
    with path.open("rb") as file:
        head = file.read(200).lstrip().lower()
    if not head or head.startswith((b"<!doctype", b"<html")):
        raise FormatError("the server sent an empty file or a web page")
    try:
        if path.suffix == ".apn":
            read_marks(path, 100).minute_labels()
        elif path.suffix in (".qrs", ".st", ".ecg", ".arousal"):
            read_marks(path, 100)
    except FormatError:
        raise FormatError("its annotations are damaged") from None
