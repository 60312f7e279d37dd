"""SleepNet and its baselines, for ECG with or without breathing."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sleepapnea.models.builtin import BuiltIn, network

if TYPE_CHECKING:
    import keras


@network
class SleepNetClassifier(BuiltIn):
    """SleepNet: two convolutions, two bidirectional GRUs and two dense layers.

    The paper gives it 60 s at 100 Hz: ECG alone, or with breathing signals as further channels. It
    ends in a sigmoid (softmax for more than two classes). Flattening the GRUs' outputs makes 98.7
    million parameters; `strides`, `pool_sizes` and `global_pooling` bring it down to laptop size.

    The paper gives no learning rate. ``learning_rate="auto"`` is 10 divided by the number of inputs
    of the first dense layer, and at most 0.001. Adam moves every weight by about the learning rate,
    so at full size, with 383,488 inputs, a step of 0.001 overshoots and the loss rises.

    Parameters
    ----------
    filters : sequence of int, default=(64, 128)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=3
        Length of each kernel, in samples.
    pool_sizes : int or sequence of int, default=2
        Max-pooling after each convolution.
    strides : int or sequence of int, default=1
        Step of each convolution.
    padding : {'valid', 'same', 'auto'}, default='valid'
        ``'auto'`` pads only input that is too short without it.
    gru_units : int or sequence of int, default=(128, 128)
        Width of each bidirectional GRU, in each direction.
    global_pooling : {None, 'average', 'max'}, default=None
        Pool the GRUs' outputs over time. None flattens them, as the paper does.
    dense_units : int or sequence of int, default=(256, 128)
        Width of each dense layer.
    dropout : float, default=0.2
        Rate between the GRUs and after each dense layer.

    References
    ----------
    Hemrajani et al. Integrating physiological signals for enhanced sleep apnea diagnosis with
    SleepNet. Table 4.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> laptop = sa.SleepNetClassifier(strides=2, pool_sizes=4, global_pooling="average")
    >>> laptop.build_model((1, 6000), 2).count_params()
    618369
    """

    filters: Sequence[int] = (64, 128)
    kernel_sizes: int | Sequence[int] = 3
    pool_sizes: int | Sequence[int] = 2
    strides: int | Sequence[int] = 1
    padding: str = "valid"
    gru_units: int | Sequence[int] = (128, 128)
    global_pooling: str | None = None
    dense_units: int | Sequence[int] = (256, 128)
    dropout: float = 0.2
    epochs: int = 120
    learning_rate: Any = "auto"

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.recurrent import sleepnet

        return sleepnet(input_shape, n_classes, **self._architecture())

    def _learning_rate(self) -> Any:
        if self.learning_rate != "auto":
            return self.learning_rate
        return min(0.001, 10 / max(weight.shape[0] for weight in self.model_.weights))


@network
class SleepNetBaselineClassifier(BuiltIn):
    """The seven networks that SleepNet is compared with.

    The paper leaves their sizes open. VGG16 and AlexNet have the usual filters and kernels, in one
    dimension; the plain CNN is SleepNet's two convolutions. A recurrent layer, if there is one,
    passes on its last step. All end in SleepNet's dense layers and sigmoid.

    Parameters
    ----------
    architecture : str, default='cnn_gru'
        ``'lstm'``, ``'vgg16'``, ``'alexnet'``, ``'alexnet_lstm'``, ``'alexnet_gru'``,
        ``'cnn_lstm'`` or ``'cnn_gru'``.
    width : float, default=1.0
        Multiplies the number of filters in every convolution.
    recurrent_units : int, default=128
        Width of the LSTM or GRU.
    bidirectional : bool, default=False
        Run each recurrent layer in both directions.
    global_pooling : {None, 'average', 'max'}, default=None
        Pool the last convolution's or recurrent layer's outputs over time. None flattens the
        convolution's outputs, or takes the recurrent layer's last step.
    dense_units : int or sequence of int, default=(256, 128)
        Width of each dense layer.
    dropout : float, default=0.2
        Rate after each dense layer.

    References
    ----------
    Hemrajani et al. Integrating physiological signals for enhanced sleep apnea diagnosis with
    SleepNet. Table 5.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> network = sa.SleepNetBaselineClassifier(architecture="vgg16", width=0.1)
    >>> model = network.build_model((1, 6000), 2)
    >>> sum(layer.name.startswith(("conv", "dense")) for layer in model.layers)
    16
    """

    architecture: str = "cnn_gru"
    width: float = 1.0
    recurrent_units: int = 128
    bidirectional: bool = False
    global_pooling: str | None = None
    dense_units: int | Sequence[int] = (256, 128)
    dropout: float = 0.2
    epochs: int = 120

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.recurrent import sleepnet_baseline

        return sleepnet_baseline(input_shape, n_classes, **self._architecture())
