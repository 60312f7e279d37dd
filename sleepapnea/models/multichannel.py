"""The four networks of Manoj and Athiamaan, for six channels of EEG."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sleepapnea.models.builtin import BuiltIn, network

if TYPE_CHECKING:
    import keras


@network
class CNN1Classifier(BuiltIn):
    """System 2 of Manoj and Athiamaan: convolutions with ReLU and pooling, then a dense layer.

    The paper gives it 30 s of six EEG channels at 200 Hz.

    Parameters
    ----------
    filters : sequence of int, default=(16, 32, 64, 128)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=3
        Length of each kernel, in samples.
    pool_sizes : int or sequence of int, default=2
        Max-pooling after each convolution.
    padding : {'valid', 'same', 'auto'}, default='same'
        ``'auto'`` pads only input that is too short without it.
    global_pooling : {None, 'average', 'max'}, default=None
        Pool the last convolution's outputs over time. None flattens them, as the paper does.
    dense_units : int or sequence of int, default=64
        Width of each dense layer.
    dropout : float, default=0.0
        Rate after each dense layer.
    output_activation : {'softmax', 'sigmoid'}, default='softmax'
        The paper has a sigmoid for each class, with binary cross-entropy. `predict_proba` then
        rescales them to sum to one.

    References
    ----------
    Manoj and Athiamaan (2025). International Journal of Basic and Applied Sciences, 14(8), 174-197.
    Tables 5 and 14.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.CNN1Classifier().build_model((6, 6000), 3).count_params()
    3105043
    """

    filters: Sequence[int] = (16, 32, 64, 128)
    kernel_sizes: int | Sequence[int] = 3
    pool_sizes: int | Sequence[int] = 2
    padding: str = "same"
    global_pooling: str | None = None
    dense_units: int | Sequence[int] = 64
    dropout: float = 0.0
    output_activation: str = "softmax"
    batch_size: int = 128
    class_weight: dict[Any, float] | str | None = "balanced"

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.convolutional import cnn

        return cnn(input_shape, n_classes, batch_norm=False, **self._architecture())


@network
class RCNN1Classifier(BuiltIn):
    """System 3 of Manoj and Athiamaan: convolutions with ReLU and pooling, LSTMs, a dense layer.

    The paper gives it 30 s of six EEG channels at 200 Hz.

    Parameters
    ----------
    filters : sequence of int, default=(32, 64, 128)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=(7, 5, 3)
        Length of each kernel, in samples.
    pool_sizes : int or sequence of int, default=2
        Max-pooling after each convolution.
    padding : {'valid', 'same', 'auto'}, default='same'
        ``'auto'`` pads only input that is too short without it.
    lstm_units : int or sequence of int, default=(128, 128)
        Width of each LSTM.
    bidirectional : bool, default=False
        Run each recurrent layer in both directions.
    attention : bool, default=False
        Average the last LSTM's outputs with learnt weights, in place of taking its last step.
    dense_units : int or sequence of int, default=128
        Width of each dense layer.
    dropout : float, default=0.0
        Rate after the LSTMs.
    output_activation : {'softmax', 'sigmoid'}, default='softmax'
        The paper has a sigmoid for each class, with binary cross-entropy. `predict_proba` then
        rescales them to sum to one.

    References
    ----------
    Manoj and Athiamaan (2025). International Journal of Basic and Applied Sciences, 14(8), 174-197.
    Tables 7 and 14.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.RCNN1Classifier().build_model((6, 6000), 3).count_params()
    316451
    """

    filters: Sequence[int] = (32, 64, 128)
    kernel_sizes: int | Sequence[int] = (7, 5, 3)
    pool_sizes: int | Sequence[int] = 2
    padding: str = "same"
    lstm_units: int | Sequence[int] = (128, 128)
    bidirectional: bool = False
    attention: bool = False
    dense_units: int | Sequence[int] = 128
    dropout: float = 0.0
    output_activation: str = "softmax"
    batch_size: int = 128
    class_weight: dict[Any, float] | str | None = "balanced"

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.recurrent import rcnn

        return rcnn(input_shape, n_classes, batch_norm=False, **self._architecture())


@network
class CNN2Classifier(BuiltIn):
    """System 4 of Manoj and Athiamaan: a CNN with batch normalisation.

    The dense layer and every convolution but the last are normalised before their ReLU.

    The paper gives it 30 s of six EEG channels at 200 Hz. Its tables disagree on the filters; the
    default is Table 9's.

    Parameters
    ----------
    filters : sequence of int, default=(16, 32, 64, 128)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=(11, 7, 5, 3)
        Length of each kernel, in samples.
    pool_sizes : int or sequence of int, default=2
        Max-pooling after each convolution.
    padding : {'valid', 'same', 'auto'}, default='same'
        ``'auto'`` pads only input that is too short without it.
    global_pooling : {None, 'average', 'max'}, default=None
        Pool the last convolution's outputs over time. None flattens them, as the paper does.
    dense_units : int or sequence of int, default=128
        Width of each dense layer.
    dropout : float, default=0.0
        Rate after each dense layer.
    output_activation : {'softmax', 'sigmoid'}, default='softmax'
        The paper has a sigmoid for each class, with binary cross-entropy. `predict_proba` then
        rescales them to sum to one.

    References
    ----------
    Manoj and Athiamaan (2025). International Journal of Basic and Applied Sciences, 14(8), 174-197.
    Tables 9 and 14.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.CNN2Classifier().build_model((6, 6000), 3).count_params()
    6185171
    """

    filters: Sequence[int] = (16, 32, 64, 128)
    kernel_sizes: int | Sequence[int] = (11, 7, 5, 3)
    pool_sizes: int | Sequence[int] = 2
    padding: str = "same"
    global_pooling: str | None = None
    dense_units: int | Sequence[int] = 128
    dropout: float = 0.0
    output_activation: str = "softmax"
    batch_size: int = 128
    class_weight: dict[Any, float] | str | None = "balanced"

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.convolutional import cnn

        return cnn(input_shape, n_classes, batch_norm=True, **self._architecture())


@network
class RCNN2Classifier(BuiltIn):
    """System 5 of Manoj and Athiamaan: batch-normalised convolutions, LSTMs and a dense layer.

    Every convolution but the last is normalised before its ReLU.

    The paper gives it 30 s of six EEG channels at 200 Hz. Its CNN-BiLSTM-Attention is
    ``bidirectional=True, attention=True``.

    Parameters
    ----------
    filters : sequence of int, default=(32, 64, 128)
        Filters in each convolution.
    kernel_sizes : int or sequence of int, default=(11, 7, 5)
        Length of each kernel, in samples.
    pool_sizes : int or sequence of int, default=2
        Max-pooling after each convolution.
    padding : {'valid', 'same', 'auto'}, default='same'
        ``'auto'`` pads only input that is too short without it.
    lstm_units : int or sequence of int, default=(216, 128)
        Width of each LSTM.
    bidirectional : bool, default=False
        Run each recurrent layer in both directions.
    attention : bool, default=False
        Average the last LSTM's outputs with learnt weights, in place of taking its last step.
    dense_units : int or sequence of int, default=128
        Width of each dense layer.
    dropout : float, default=0.5
        Rate after the LSTMs.
    output_activation : {'softmax', 'sigmoid'}, default='softmax'
        The paper has a sigmoid for each class, with binary cross-entropy. `predict_proba` then
        rescales them to sum to one.

    References
    ----------
    Manoj and Athiamaan (2025). International Journal of Basic and Applied Sciences, 14(8), 174-197.
    Tables 11 and 14.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.RCNN2Classifier().build_model((6, 6000), 3).count_params()
    549635
    """

    filters: Sequence[int] = (32, 64, 128)
    kernel_sizes: int | Sequence[int] = (11, 7, 5)
    pool_sizes: int | Sequence[int] = 2
    padding: str = "same"
    lstm_units: int | Sequence[int] = (216, 128)
    bidirectional: bool = False
    attention: bool = False
    dense_units: int | Sequence[int] = 128
    dropout: float = 0.5
    output_activation: str = "softmax"
    batch_size: int = 128

    def build_model(self, input_shape: tuple[int, ...], n_classes: int) -> "keras.Model":
        """Return the untrained network for epochs of `input_shape`."""
        from sleepapnea.networks.recurrent import rcnn

        return rcnn(input_shape, n_classes, batch_norm=True, **self._architecture())
