"""The transformer for entropies and fractal dimensions."""

from collections.abc import Sequence

import numpy as np

from sleepapnea._params import check_count, check_positive
from sleepapnea.data.epochs import Epochs
from sleepapnea.features import entropy_measures as maths
from sleepapnea.features.base import ChannelFeatures, check_measures
from sleepapnea.preprocessing.operations import is_flat

_TEMPLATES = ("approximate", "sample")
_DIMENSIONS = ("higuchi", "petrosian", "katz")
_MEASURES = (
    "spectral",
    *_TEMPLATES,
    *_DIMENSIONS,
    "permutation",
    "svd",
    "lziv",
    "dfa",
    "hjorth_mobility",
    "hjorth_complexity",
    "zero_crossings",
)


class EntropyFeatures(ChannelFeatures):
    r"""Entropies and fractal dimensions of each channel, as antropy defines them.

    A flat epoch has dimension 1, and 0 for every other measure. An epoch too short for a measure
    gives NaN: ``order + 2`` samples are needed for approximate and sample entropy, ``2 * kmax``
    for Higuchi's dimension, 60 for ``"dfa"`` and 4 for the rest.

    Parameters
    ----------
    measures : list of str, default=("spectral", "approximate", "sample", "higuchi")
        Also ``"permutation"``, ``"svd"``, ``"lziv"``, ``"petrosian"``, ``"katz"``, ``"dfa"``,
        ``"hjorth_mobility"``, ``"hjorth_complexity"`` and ``"zero_crossings"``. These come from
        antropy, whose first use takes some seconds. :doc:`/guide/features` defines them all.
    order : int, default=2
        Template length :math:`m` of approximate and sample entropy.
    tolerance : float, default=0.2
        How far two matching templates may differ, in standard deviations of the epoch.
    kmax : int, default=10
        Longest step of Higuchi's dimension, in samples.
    sfreq : float, optional
        Sampling rate in Hz of plain arrays. No measure needs it; given, it is checked.

    Notes
    -----
    With :math:`C_i^m` the share of templates of length :math:`m` that match the :math:`i`-th,
    approximate entropy (Pincus 1991) is the mean of :math:`\ln C_i^m` less the mean of
    :math:`\ln C_i^{m+1}`. Sample entropy (Richman and Moorman 2000) is :math:`\ln(B / A)`, where
    :math:`B` and :math:`A` count the matching pairs at the two lengths. Where no pair matches, it
    takes its largest finite value, the logarithm of the number of pairs, in place of infinity.

    Examples
    --------
    Noise is harder to foresee than a sine.

    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> sine, noise = np.sin(np.arange(3000) / 5), np.random.default_rng(0).normal(size=3000)
    >>> sa.EntropyFeatures(["sample", "higuchi"]).fit_transform([[sine], [noise]]).round(1)
    array([[0.2, 1.1],
           [2.2, 2. ]])
    """

    _stateless = True

    def __init__(
        self,
        measures: Sequence[str] = ("spectral", "approximate", "sample", "higuchi"),
        *,
        order: int = 2,
        tolerance: float = 0.2,
        kmax: int = 10,
        sfreq: float | None = None,
    ) -> None:
        self.measures = measures
        self.order = order
        self.tolerance = tolerance
        self.kmax = kmax
        self.sfreq = sfreq

    def _measures(self) -> list[str]:
        check_count("order", self.order)
        check_count("kmax", self.kmax, minimum=2)
        check_positive("tolerance", self.tolerance, "standard deviations")
        return check_measures(self.measures, _MEASURES)

    def _compute(self, block: np.ndarray, epochs: Epochs) -> np.ndarray:
        names = self._measures()
        flat = is_flat(block)
        live = ~flat & ~np.isnan(block[..., 0])
        rows = block[live]
        shortest = {"higuchi": 2 * self.kmax, "dfa": 60} | dict.fromkeys(_TEMPLATES, self.order + 2)
        values = np.full((*block.shape[:2], len(names)), np.nan)
        templates = None
        for i, name in enumerate(names):
            if block.shape[-1] < shortest.get(name, 4):
                continue
            values[flat, i] = name in _DIMENSIONS
            if name in _TEMPLATES:
                if templates is None:
                    templates = maths.template_entropies(rows, int(self.order), self.tolerance)
                values[live, i] = templates[_TEMPLATES.index(name)]
            elif name == "spectral":
                values[live, i] = maths.spectral_entropy(rows)
            elif name == "higuchi":
                values[live, i] = maths.higuchi_dimension(rows, self.kmax)
            else:
                values[live, i] = maths.by_antropy(rows, name)
        return values
