"""Downloading the PhysioNet databases, then loading them."""

from collections.abc import Callable
from typing import TypeVar

from sleepapnea._files import PathLike
from sleepapnea.data.recording import Recording
from sleepapnea.datasets import apnea_ecg, cinc2018, sleep_edf, slpdb, ucddb
from sleepapnea.datasets.download import Store
from sleepapnea.datasets.folders import Records, listed
from sleepapnea.io.assembly import Channels

_Function = TypeVar("_Function", bound=Callable[..., list[Recording]])

_SECTIONS = """

    Files that are already there, and match the database's checksums, are not downloaded again.

    Parameters
    ----------
    path : path-like, optional
        The database's folder. By default, one inside the folder that ``SLEEPAPNEA_DATA`` names, or
        else inside the user's cache folder.
    records : str or list of str, optional
        As for `load_{name}`. By default, all.
    channels : list of str, optional
        As for `load_{name}`. By default, all. ``[]`` downloads no signal file.{own}
    mirror : str, optional
        URL of a server laid out like ``https://physionet.org/files``. By default that of
        ``SLEEPAPNEA_MIRROR``, or else PhysioNet.
    timeout : float, default=30
        Seconds of silence from the server after which an attempt is given up.
    retries : int, default=3
        Further attempts at a file after one fails. An attempt that brings new bytes does not count,
        and the next goes on from them.
    progress : bool, optional
        Whether to show progress bars. By default, on a terminal only.

    Returns
    -------
    list of Recording
        As from `load_{name}`.

    Raises
    ------
    DownloadError
        If a file cannot be had intact. The message says what to download and where to put it.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> [night] = sa.datasets.fetch_{name}(records="{record}", channels=[])  # doctest: +SKIP
    >>> night.name  # doctest: +SKIP
    '{record}'
    """


def _documented(record: str, own: str = "") -> Callable[[_Function], _Function]:
    """Add the shared sections, with a `record` to show and a function's `own` parameter."""

    def document(function: _Function) -> _Function:
        name = function.__name__.removeprefix("fetch_")
        function.__doc__ = (function.__doc__ or "") + _SECTIONS.format(
            name=name, record=record, own=own
        )
        return function

    return document


@_documented("a05")
def fetch_apnea_ecg(
    path: PathLike | None = None,
    *,
    records: Records = None,
    channels: Channels = None,
    mirror: str | None = None,
    timeout: float = 30,
    retries: int = 3,
    progress: bool | None = None,
) -> list[Recording]:
    """Download and load Apnea-ECG: 583 MB in all, or a few for beats and labels alone."""
    store, channels = Store("apnea-ecg", path, mirror, timeout, retries, progress), listed(channels)
    names = apnea_ecg.download(store, records, channels)
    return apnea_ecg.load_apnea_ecg(store.path, records=names, channels=channels)


@_documented("ucddb002")
def fetch_ucddb(
    path: PathLike | None = None,
    *,
    records: Records = None,
    channels: Channels = None,
    mirror: str | None = None,
    timeout: float = 30,
    retries: int = 3,
    progress: bool | None = None,
) -> list[Recording]:
    """Download and load UCDDB, without its Holter ECGs."""
    store, channels = Store("ucddb", path, mirror, timeout, retries, progress), listed(channels)
    names = ucddb.download(store, records, channels)
    return ucddb.load_ucddb(store.path, records=names, channels=channels)


@_documented(
    "slp03",
    """
    unlabelled_as_normal : bool, default=False
        As for `load_slpdb`.""",
)
def fetch_slpdb(
    path: PathLike | None = None,
    *,
    records: Records = None,
    channels: Channels = None,
    unlabelled_as_normal: bool = False,
    mirror: str | None = None,
    timeout: float = 30,
    retries: int = 3,
    progress: bool | None = None,
) -> list[Recording]:
    """Download and load the MIT-BIH Polysomnographic Database."""
    store, channels = Store("slpdb", path, mirror, timeout, retries, progress), listed(channels)
    names = slpdb.download(store, records, channels)
    return slpdb.load_slpdb(
        store.path, records=names, channels=channels, unlabelled_as_normal=unlabelled_as_normal
    )


@_documented(
    "tr03-0005",
    """
    target : bool, default=False
        Also download what `load_cinc2018_target` reads.""",
)
def fetch_cinc2018(
    path: PathLike | None = None,
    *,
    records: Records = None,
    channels: Channels = None,
    target: bool = False,
    mirror: str | None = None,
    timeout: float = 30,
    retries: int = 3,
    progress: bool | None = None,
) -> list[Recording]:
    """Download and load the 2018 PhysioNet Challenge: about 135 MB for each of 994 records."""
    store, channels = (
        Store("challenge-2018", path, mirror, timeout, retries, progress),
        listed(channels),
    )
    names = cinc2018.download(store, records, channels, target)
    return cinc2018.load_cinc2018(store.path, records=names, channels=channels)


@_documented("SC4001")
def fetch_sleep_edf(
    path: PathLike | None = None,
    *,
    records: Records = None,
    channels: Channels = None,
    mirror: str | None = None,
    timeout: float = 30,
    retries: int = 3,
    progress: bool | None = None,
) -> list[Recording]:
    """Download and load Sleep-EDF Expanded, which has no apnea labels."""
    store, channels = (
        Store("sleep-edfx", path, mirror, timeout, retries, progress),
        listed(channels),
    )
    names = sleep_edf.download(store, records, channels)
    return sleep_edf.load_sleep_edf(store.path, records=names, channels=channels)
