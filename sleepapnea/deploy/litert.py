"""Export to LiteRT, with 8-bit quantisation."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from sleepapnea._decisions import decide
from sleepapnea._files import PathLike, atomic_path
from sleepapnea._parallel import progress
from sleepapnea._params import check_choice
from sleepapnea._pipelines import final_input, final_step
from sleepapnea.deploy.access import find_network
from sleepapnea.deploy.measurement import Compression, best_time
from sleepapnea.detectors.base import TraceClassifier, as_minutes
from sleepapnea.models import inputs

_CALIBRATION_EPOCHS = 256


def export_litert(
    estimator: Any, path: PathLike, X: Any, *, quantize: str | None = "weights"
) -> Compression:
    """Write a network as a ``.tflite`` file for the plain LiteRT interpreter, and check it there.

    The file takes one epoch as float32, of shape ``(1, *input_shape_)``, and gives the probability
    of each class, of shape (1, n_classes). It holds the network alone: the steps before it must be
    applied first, and missing values replaced by ``fill_values_``.

    A detector's file takes a whole night, ``detector.network_input(night)[None]``, and gives
    probabilities of shape (1, n_minutes, 2). Resize the interpreter's input to each night.

    This needs the ``litert`` extra, and Keras's TensorFlow backend.

    Parameters
    ----------
    estimator : KerasClassifier, Detector, MinuteClassifier, Pipeline or search
        Fitted. Recurrent networks work too.
    path : path
        Where to write.
    X : EpochIndex, array-like or Recording
        Where to compare the file's predictions with the network's. With ``quantize="full"``, up to
        256 of these epochs also set the range of each activation.
    quantize : {"weights", "full", None}, default="weights"
        ``"weights"`` stores kernels as 8-bit integers. ``"full"`` does so for the activations too,
        for integer hardware, and is not for recurrent networks or detectors. None keeps float32.

    Returns
    -------
    Compression
        Size and latency beside a float32 export, and the change in predictions from the network.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> X = np.random.default_rng(0).normal(size=(64, 55))
    >>> network = sa.HeurDLClassifier(epochs=1, random_state=0).fit(X, X[:, 0] > 0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = sa.deploy.export_litert(network, pathlib.Path(folder, "heurdl.tflite"), X)
    >>> report.ratio > 3.5
    True
    """
    check_choice("quantize", quantize, ("weights", "full", None))
    last = final_step(estimator)
    network = last if isinstance(last, TraceClassifier) else find_network(estimator)
    _check_installation()
    from sleepapnea.networks.blocks import is_recurrent

    if quantize == "full" and (
        isinstance(network, TraceClassifier) or is_recurrent(network.model_)
    ):
        raise ValueError(
            "LiteRT cannot calibrate the activations of a recurrent network or a detector. Use "
            "quantize='weights'."
        )
    X, sample = final_input(estimator, X), None
    if isinstance(network, TraceClassifier):
        nights = [night for night, _ in as_minutes(X).by_recording()]
        expected, model = network.predict_proba(nights), network.to_keras()
        graph = _frozen(model, model.input_shape[1:])
        batches: Iterator[np.ndarray] = (network.network_input(night)[None] for night in nights)
    else:
        expected, graph = network.predict_proba(X), _frozen(network.model_, network.input_shape_)
        blocks = inputs.read_blocks(inputs.check_input(network, X, reset=False), 1)
        batches = (inputs.fill_missing(x, network.fill_values_)[0] for _, x in blocks)
        if quantize == "full":
            spread = np.unique(np.linspace(0, len(expected) - 1, _CALIBRATION_EPOCHS).astype(int))
            sample = network._model_input(_safe_indexing(X, spread))
    plain = _convert(graph)
    small = plain if quantize is None else _convert(graph, quantized=True, calibration=sample)

    before, after, outputs = _runner(plain), _runner(small), []
    for x in progress(batches, desc="Checking"):
        outputs.append(after(x).reshape(-1, expected.shape[1]))
    found, threshold = np.concatenate(outputs), network.get_params().get("threshold", 0.5)
    with atomic_path(path) as scratch:
        scratch.write_bytes(small)
    slow, fast = (best_time(partial(run, x)) / len(outputs[-1]) for run in (before, after))
    labels = (
        decide(expected, network.classes_, threshold),
        decide(found, network.classes_, threshold),
    )
    return Compression(estimator, (len(plain), len(small)), (slow, fast), (expected, found), labels)


def _check_installation() -> None:
    from sleepapnea.networks.backend import keras

    if keras.backend.backend() != "tensorflow":
        raise RuntimeError(
            f"export_litert needs TensorFlow, but Keras runs on {keras.backend.backend()}. Save "
            "the model with sleepapnea.save, and export it in a process with "
            "KERAS_BACKEND=tensorflow."
        )
    try:
        import ai_edge_litert.interpreter  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "export_litert needs LiteRT. Install it with: pip install 'sleepapnea[litert]'"
        ) from error


def _frozen(model: Any, shape: tuple[int | None, ...]) -> Any:
    """Return a model as a graph for one input at a time, with its weights as constants.

    Those two things let a recurrent loop become LiteRT's own operations. With a free batch size it
    needs TensorFlow's, and a variable read inside the loop is never initialised.
    """
    from sleepapnea.networks.backend import import_tensorflow, keras

    tf = import_tensorflow()
    kinds = model.trainable_variables, model.non_trainable_variables
    values = [[variable.numpy() for variable in variables] for variables in kinds]

    def probabilities(x: Any) -> Any:
        weights, others = ([tf.constant(array) for array in arrays] for arrays in values)
        outputs = tf.cast(model.stateless_call(weights, others, x, training=False)[0], "float32")
        if outputs.shape[-1] == 1:
            return tf.concat([1 - outputs, outputs], axis=-1)
        if getattr(model.layers[-1], "activation", None) is keras.activations.softmax:
            return outputs
        outputs = tf.maximum(outputs, 1e-30)
        return outputs / tf.reduce_sum(outputs, axis=-1, keepdims=True)

    return tf.function(probabilities, autograph=False).get_concrete_function(
        tf.TensorSpec((1, *shape))
    )


def _convert(graph: Any, quantized: bool = False, calibration: np.ndarray | None = None) -> bytes:
    from sleepapnea.deploy.flatbuffer import slim
    from sleepapnea.networks.backend import import_tensorflow

    tf = import_tensorflow()
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph], tf.Module())
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
    if quantized:
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
    if calibration is not None:
        converter.representative_dataset = lambda: ([row[None]] for row in calibration)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Statistics for quantized inputs")
        return slim(converter.convert())


def _runner(content: bytes) -> Callable[[np.ndarray], np.ndarray]:
    from ai_edge_litert.interpreter import Interpreter

    interpreter = Interpreter(model_content=content)
    shape: tuple[int, ...] = ()
    [source], [result] = interpreter.get_input_details(), interpreter.get_output_details()

    def run(x: np.ndarray) -> np.ndarray:
        nonlocal shape
        if x.shape != shape:
            interpreter.resize_tensor_input(source["index"], shape := x.shape)
            interpreter.allocate_tensors()
        interpreter.set_tensor(source["index"], x)
        interpreter.invoke()
        return interpreter.get_tensor(result["index"])

    return run
