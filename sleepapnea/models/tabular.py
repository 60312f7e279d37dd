"""Networks for tables of features."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sleepapnea.models.builtin import BuiltIn, network

if TYPE_CHECKING:
    import keras


@network
class HeurDLClassifier(BuiltIn):
    """HeurDL: a small CNN along a vector of wavelet features.

    Two stages of convolution, ReLU and max-pooling have batch normalisation between them. Dropout,
    a dense layer and a softmax follow. The paper gives it 55 features, scaled to [0, 1].

    Parameters
    ----------
    filters : sequence of int, default=(64, 128)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=3
        Length of each kernel. The paper's table has 3 and 3, and its text 3 and 5.
    pool_sizes : int or sequence of int, default=2
        Max-pooling after each convolution.
    padding : {'auto', 'valid', 'same'}, default='auto'
        ``'auto'`` pads only a table that is too narrow without it: under 10 features by default.
    dense_units : int or sequence of int, default=64
        Width of each dense layer.
    dropout : float, default=0.3
        Rate before and after the dense layer.

    References
    ----------
    Band and Deshmukh (2026). Heuristic deep learning framework for EEG-based sleep apnea event
    classification. Table 1.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.HeurDLClassifier().build_model((55,), 2).count_params()
    123714
    """

    filters: Sequence[int] = (64, 128)
    kernel_sizes: int | Sequence[int] = 3
    pool_sizes: int | Sequence[int] = 2
    padding: str = "auto"
    dense_units: int | Sequence[int] = 64
    dropout: float = 0.3

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.convolutional import heurdl

        return heurdl(input_shape, n_classes, **self._architecture())


@network
class DenseClassifier(BuiltIn):
    """A small dense network: the "ANN" that Bonner et al. compare with.

    They give no sizes, so the defaults are ours. Epochs of (channels, time) are flattened.

    Parameters
    ----------
    dense_units : int or sequence of int, default=(32, 16)
        Width of each hidden ReLU layer.
    dropout : float, default=0.0
        Rate after each hidden layer.

    References
    ----------
    Bonner et al. Deep learning-based EEG analysis for sleep apnea detection. Table IV.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.DenseClassifier().build_model((5,), 2).count_params()
    754
    """

    dense_units: int | Sequence[int] = (32, 16)
    dropout: float = 0.0

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.convolutional import dense

        return dense(input_shape, n_classes, **self._architecture())

    def _reads_signals(self) -> bool:
        return bool(self.augmentation)  # Flattening gives no meaning to any axis.
