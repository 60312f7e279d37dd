"""Networks with long kernels, for one channel of EEG."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sleepapnea.models.builtin import BuiltIn, network

if TYPE_CHECKING:
    import keras


@network
class ContextCNNClassifier(BuiltIn):
    """The CNN of Siu and Miri, which sees an epoch with its context.

    Each stage is a convolution, batch normalisation, ELU, max-pooling and dropout. A dense ELU
    layer and a sigmoid follow (softmax for more than two classes). The paper gives it 210 s of one
    channel at 128 Hz, and balances the classes with ``sampler=SMOTETomek()``.

    Parameters
    ----------
    filters : sequence of int, default=(8, 128, 16, 32)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=(35, 175, 175, 3)
        Length of each kernel, in samples.
    pool_sizes : int or sequence of int, default=(7, 7, 7, 2)
        Max-pooling after each convolution.
    padding : {'valid', 'same', 'auto'}, default='valid'
        ``'auto'`` pads only input that is too short without it.
    dropout : float, default=0.1
        Rate after each pooling.
    global_pooling : {None, 'average', 'max'}, default=None
        Pool the last convolution's outputs over time. None flattens them, as the paper does.
    dense_units : int or sequence of int, default=64
        Width of each dense layer.
    dense_dropout : float, default=0.0
        Rate after each dense layer.

    References
    ----------
    Siu and Miri (2025). Exploring the efficacy of convolutional neural networks in sleep apnea
    detection from single-channel EEG. arXiv:2509.00012. Table 1.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.ContextCNNClassifier().build_model((1, 26880), 2).count_params()
    587569
    """

    filters: Sequence[int] = (8, 128, 16, 32)
    kernel_sizes: int | Sequence[int] = (35, 175, 175, 3)
    pool_sizes: int | Sequence[int] = (7, 7, 7, 2)
    padding: str = "valid"
    dropout: float = 0.1
    global_pooling: str | None = None
    dense_units: int | Sequence[int] = 64
    dense_dropout: float = 0.0
    learning_rate: Any = 0.0015

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.convolutional import context_cnn

        return context_cnn(input_shape, n_classes, **self._architecture())


@network
class BarnesCNNClassifier(BuiltIn):
    """The three-layer CNN of Barnes et al., which Bonner et al. compare with.

    It is built as the first three stages of `ContextCNNClassifier`, padded so that a 30 s epoch is
    long enough, with a softmax. Bonner et al. give no sizes, and these have not been checked
    against the table of the original paper.

    Parameters
    ----------
    filters : sequence of int, default=(8, 128, 16)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=(35, 175, 175)
        Length of each kernel, in samples.
    pool_sizes : int or sequence of int, default=7
        Max-pooling after each convolution.
    padding : {'valid', 'same', 'auto'}, default='same'
        ``'auto'`` pads only input that is too short without it.
    dropout : float, default=0.1
        Rate after each pooling.
    global_pooling : {None, 'average', 'max'}, default=None
        Pool the last convolution's outputs over time. None flattens them, as the paper does.
    dense_units : int or sequence of int, default=64
        Width of each dense layer.
    dense_dropout : float, default=0.0
        Rate after each dense layer.

    References
    ----------
    Barnes, Lee, Kempa-Liehr and Hallum (2022). Detection of sleep apnea from single-channel
    electroencephalogram (EEG) using an explainable convolutional neural network (CNN). PLoS ONE,
    17(9), e0272167.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.BarnesCNNClassifier().build_model((1, 3750), 2).count_params()
    550098
    """

    filters: Sequence[int] = (8, 128, 16)
    kernel_sizes: int | Sequence[int] = (35, 175, 175)
    pool_sizes: int | Sequence[int] = 7
    padding: str = "same"
    dropout: float = 0.1
    global_pooling: str | None = None
    dense_units: int | Sequence[int] = 64
    dense_dropout: float = 0.0
    epochs: int = 40
    learning_rate: Any = 0.00163

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.convolutional import context_cnn

        return context_cnn(input_shape, n_classes, output="softmax", **self._architecture())


@network
class TCNNClassifier(BuiltIn):
    """The temporal convolutional network of Bonner et al.

    Each stage is a convolution, ELU, batch normalisation, max-pooling and dropout. Residual blocks
    of two dilated causal convolutions follow, and a softmax reads their last step. The paper gives
    it 30 s of one channel at 250 Hz. That leaves 29 steps, and the default blocks see 31.

    Parameters
    ----------
    filters : sequence of int, default=(50, 80, 50)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=(300, 50, 20)
        Length of each kernel, in samples.
    pool_sizes : int or sequence of int, default=(12, 4, 4)
        Max-pooling after each convolution.
    padding : {'valid', 'same', 'auto'}, default='valid'
        ``'auto'`` pads only input that is too short without it.
    dropout : float, default=0.3
        Rate after each pooling and each causal convolution.
    tcn_filters : int, default=10
        Filters in each causal convolution.
    tcn_kernel_size : int, default=6
        Length of each causal kernel. The paper gives none.
    dilations : sequence of int, default=(1, 2)
        Dilation of each residual block.
    flatten : bool, default=False
        Flatten the features into one long channel before the blocks, as Table II has it. The output
        then sees only the last few values.

    References
    ----------
    Bonner et al. Deep learning-based EEG analysis for sleep apnea detection. Table II.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.TCNNClassifier().build_model((1, 7500), 2).count_params()
    301432
    """

    filters: Sequence[int] = (50, 80, 50)
    kernel_sizes: int | Sequence[int] = (300, 50, 20)
    pool_sizes: int | Sequence[int] = (12, 4, 4)
    padding: str = "valid"
    dropout: float = 0.3
    tcn_filters: int = 10
    tcn_kernel_size: int = 6
    dilations: Sequence[int] = (1, 2)
    flatten: bool = False
    class_weight: dict[Any, float] | str | None = "balanced"
    threshold: float = 0.47

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.convolutional import tcnn

        return tcnn(input_shape, n_classes, **self._architecture())
