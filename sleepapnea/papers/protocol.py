"""How a paper chose, labelled and split its data, and what it claimed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from sleepapnea._files import PathLike
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.labelling import make_epochs
from sleepapnea.data.recording import Recording
from sleepapnea.datasets.registry import DATABASES
from sleepapnea.datasets.simulate import simulate_cohort
from sleepapnea.papers.airflow_labels import label_from_airflow

Folds = list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """A paper's data, labels, split and claims. Get one from `PROTOCOLS`.

    To change a part, use `dataclasses.replace`.

    Attributes
    ----------
    citation : str
        The paper.
    recipe : callable
        Returns the paper's Pipeline. It takes a system's name, ``signal=``, ``small=`` and
        ``random_state=``.
    claims : dict of str to dict
        For each system, starting with the default, the figures that the paper reports under its
        own split. They are the authors' claims, not our results.
    database : str
        As named by ``sleepapnea evaluate --dataset``.
    records : str or None
        Which of its records. None is all.
    channels : tuple of str
        The channels that the pipeline takes.
    sfreq : float
        Their sampling rate in Hz.
    duration : float
        Seconds in an epoch.
    label_rule : str
        What makes an epoch positive, in words.
    epoch_options : dict
        The same, as arguments of `~sleepapnea.make_epochs`.
    airflow : str or None
        The channel that `label_from_airflow` derives labels from, in nights that have none.
    split_rule : str
        The paper's own split, in words.
    split : callable
        The same: ``split(X, y, random_state)`` gives a list of (train, test) indices for ``cv=``.
        Epochs that the paper kept only for validation are in neither.
    split_options : dict
        Arguments of the database's loader that only this split needs.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> protocol = sa.papers.PROTOCOLS["siu"]
    >>> protocol.database, protocol.channels, protocol.epoch_options
    ('ucddb', ('C3-A2',), {'min_overlap': 10})
    >>> X, y, groups = protocol.make_epochs(protocol.simulate(2, duration=600))
    >>> [(len(train), len(test)) for train, test in protocol.split(X, y, 0)]
    [(36, 4)]
    """

    citation: str
    recipe: Callable[..., Pipeline]
    claims: Mapping[str, Mapping[str, float]]
    database: str
    records: str | None = None
    channels: tuple[str, ...]
    sfreq: float
    duration: float = 30
    label_rule: str
    epoch_options: Mapping[str, Any] = field(default_factory=dict)
    airflow: str | None = None
    split_rule: str
    split: Callable[[EpochIndex, np.ndarray, Any], Folds]
    split_options: Mapping[str, Any] = field(default_factory=dict)

    def load(self, path: PathLike | None = None, **options: Any) -> list[Recording]:
        """Load the paper's channels from its database.

        Parameters
        ----------
        path : path-like, optional
            The database's folder. Without it the files are downloaded, or taken from the cache.
        **options
            For the loader, such as ``records=``, or `split_options`.

        Returns
        -------
        list of Recording
            The nights, with derived events if the database has no apnea labels.
        """
        channels = [*self.channels, *([self.airflow] if self.airflow else [])]
        options = {"records": self.records, "channels": channels, **options}
        nights = DATABASES[self.database].open(path, **options)
        if self.airflow:
            return [label_from_airflow(n, self.airflow).pick(self.channels) for n in nights]
        return nights

    def simulate(
        self, n_subjects: int = 10, duration: float = 1800, random_state: Any = 0
    ) -> list[Recording]:
        """Simulate nights with the paper's channels and rate. A score on them is no evidence.

        Parameters
        ----------
        n_subjects : int, default=10
            Number of people.
        duration : float, default=1800
            Seconds in each night.
        random_state : int, default=0
            As in `~sleepapnea.datasets.simulate_cohort`.

        Returns
        -------
        list of Recording
            The nights.
        """
        return simulate_cohort(
            n_subjects,
            duration,
            channels=self.channels,
            sfreq=self.sfreq,
            random_state=random_state,
        )

    def make_epochs(self, nights: Iterable[Recording]) -> tuple[EpochIndex, np.ndarray, np.ndarray]:
        """Cut and label nights as the paper does.

        Parameters
        ----------
        nights : list of Recording
            From `load` or `simulate`, or your own.

        Returns
        -------
        X, y, groups
            As from `sleepapnea.make_epochs`.
        """
        return make_epochs(nights, self.duration, **self.epoch_options)
