"""Cleaning one channel with the help of the others."""

from functools import partial
from typing import Any

import numpy as np
from numba import njit
from scipy.stats import kurtosis
from sklearn.decomposition import FastICA
from sklearn.utils import check_random_state

from sleepapnea._params import check_choice, check_count, check_number
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.epocher import EpochStep
from sleepapnea.preprocessing.operations import around_gaps, zscore
from sleepapnea.preprocessing.selection import Channels, select_channels
from sleepapnea.preprocessing.signal_step import Operation

_ICA_SAMPLES = 200_000  # For each channel. More does not change a matrix this small.


class ICADenoiser(EpochStep):
    """Remove the independent components that look most like noise.

    FastICA learns one unmixing of the channels from a random part of the training set. It needs
    more channels than it removes components, and sensors that mix alike in everyone. Missing
    samples stay missing.

    Parameters
    ----------
    n_remove : int, default=1
        How many components to remove.
    noise : {"gaussian", "spiky"}, default="gaussian"
        Remove those whose excess kurtosis is nearest to 0, as in sensor noise, or is highest, as
        in blinks, movements, or an ECG that leaks into an EEG.
    random_state : int or RandomState, optional
        Seeds the choice of epochs, and FastICA.

    Attributes
    ----------
    projection_ : ndarray of shape (n_channels, n_channels)
        Applied to the channels, less `mean_`, at each sample.
    mean_ : ndarray of shape (n_channels,)
        Mean of each channel in training.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> wave, noise = np.sin(np.arange(5000) / 9), np.random.default_rng(0).normal(size=5000)
    >>> clean = sa.ICADenoiser(random_state=0).fit_transform([[wave + noise, wave - noise]])
    >>> print(np.std(clean - wave) < 0.1)
    True
    """

    def __init__(
        self, n_remove: int = 1, *, noise: str = "gaussian", random_state: Any = None
    ) -> None:
        self.n_remove = n_remove
        self.noise = noise
        self.random_state = random_state

    def _fit(self, data: Input) -> None:
        check_count("n_remove", self.n_remove, minimum=0)
        check_choice("noise", self.noise, ["gaussian", "spiky"])
        n_channels = len(self.channels_)
        if self.n_remove >= n_channels:
            raise ValueError(
                f"ICA cannot remove {self.n_remove} of the components of {n_channels} channels and "
                "leave a signal. Give it more channels, or use WaveletDenoiser."
            )
        rng = check_random_state(self.random_state)
        rows = rng.permutation(len(data))[: 1 + _ICA_SAMPLES // data.shape[-1]]
        block = np.asarray(data[np.sort(rows)]).reshape(len(rows), n_channels, -1)
        samples = block.swapaxes(1, 2).reshape(-1, n_channels)
        samples = samples[np.isfinite(samples).all(axis=1)]
        if len(samples) < 2 or np.linalg.matrix_rank(samples - samples[0]) < n_channels:
            raise ValueError(
                "ICA needs channels that each vary in their own way over more than 1 sample. Leave "
                "out those that are flat, missing or copies."
            )
        ica = FastICA(max_iter=1000, random_state=rng)
        peakedness = kurtosis(ica.fit_transform(samples))
        kept = np.argsort(np.abs(peakedness) if self.noise == "gaussian" else -peakedness)
        kept = kept[self.n_remove :]
        self.projection_, self.mean_ = ica.mixing_[:, kept] @ ica.components_[kept], ica.mean_

    def _epoch_operation(self, sfreq: Any) -> Operation:
        return partial(around_gaps, partial(_project, self.projection_, self.mean_[:, None]))


class NoiseCanceller(EpochStep):
    """Subtract from some channels whatever an adaptive filter can predict from others.

    This is Widrow's canceller with the normalised least-mean-squares rule. Each epoch is filtered
    twice, first to settle the filter. Missing samples stay missing.

    Parameters
    ----------
    reference : str, int or list, optional
        Names, kinds or positions of the channels that carry the noise, such as ``"effort"`` for
        the breathing in an ECG. Without any, the reference is a constant, which cancels drift.
    channels : str, int or list, optional
        The channels to clean. By default, all but the reference.
    n_taps : int, default=8
        Samples of each reference channel that the filter sees.
    step : float, default=0.01
        How fast it adapts, below 2. It forgets over about ``1 / step`` samples.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> wave, noise = np.sin(np.arange(5000)), np.random.default_rng(0).normal(size=5000)
    >>> clean = sa.NoiseCanceller(reference=1).fit_transform([[wave + 2 * noise, noise]])
    >>> print(np.std(clean[0, 0] - wave) < 0.1)
    True
    """

    _stateless = True

    def __init__(
        self,
        reference: Channels = None,
        *,
        channels: Channels = None,
        n_taps: int = 8,
        step: float = 0.01,
    ) -> None:
        self.reference = reference
        self.channels = channels
        self.n_taps = n_taps
        self.step = step

    def _fit(self, data: Input) -> None:
        self._epoch_operation(None)

    def _epoch_operation(self, sfreq: Any) -> Operation:
        check_count("n_taps", self.n_taps)
        check_number("step", self.step, 0, 2, closed="neither")  # From 2, the filter diverges.
        references = []
        if self.reference is not None:
            references = select_channels(self.reference, self.channels_, "X")
        targets = [i for i in self._selected() if i not in references]
        if not targets:
            raise ValueError("Every channel is a reference. Leave at least one to be cleaned.")
        cancel = partial(_cancel, targets, references, int(self.n_taps), float(self.step))
        return partial(around_gaps, cancel)


def _project(projection: np.ndarray, mean: np.ndarray, block: np.ndarray) -> np.ndarray:
    return projection @ (block - mean) + mean


def _cancel(
    targets: list[int], references: list[int], n_taps: int, step: float, block: np.ndarray
) -> np.ndarray:
    result = block.copy()
    for epoch in result:
        noise = np.pad(zscore(epoch[references]), [(0, 0), (n_taps - 1, 0)])
        for i in targets:
            epoch[i] = _nlms(epoch[i].copy(), noise, n_taps, step)
    return result


@njit(cache=True, nogil=True)
def _nlms(signal: np.ndarray, noise: np.ndarray, n_taps: int, step: float) -> np.ndarray:
    """Return the error of the second pass. The filter's last input is the constant 1."""
    weights, error = np.zeros(len(noise) * n_taps + 1), np.empty(len(signal))
    inputs = np.ones(len(weights))
    for _ in range(2):
        for t in range(len(signal)):
            prediction = power = 0.0
            for k in range(len(weights)):
                if k < len(weights) - 1:
                    inputs[k] = noise[k // n_taps, t + k % n_taps]
                prediction += weights[k] * inputs[k]
                power += inputs[k] ** 2
            error[t] = signal[t] - prediction
            for k in range(len(weights)):
                weights[k] += step * error[t] * inputs[k] / power
    return error
