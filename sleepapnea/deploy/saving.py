"""A whole fitted pipeline in one file, which loads without running code from it."""

import json
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from sklearn.exceptions import InconsistentVersionWarning

import sleepapnea
from sleepapnea._files import PathLike, atomic_path
from sleepapnea.deploy import keras_parts, parts, probes, schema
from sleepapnea.deploy.allowed import full_name, is_missing
from sleepapnea.deploy.trees import check_tree
from sleepapnea.deploy.upgrading import fill_in

FORMAT_VERSION = 1

_MANIFEST, _ESTIMATOR = "manifest.json", "estimator.skops"
_LIBRARIES = ("scikit-learn", "imbalanced-learn", "keras", "skops", "numpy")
#: What zipfile, json, NumPy, skops and Keras raise for contents that they cannot use.
_UNREADABLE = (
    AttributeError,
    BadZipFile,
    EOFError,
    ImportError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    zlib.error,
)
_HOLDS_CODE = (
    "it holds {}, and a file holds no code. Define a function or class at the top level of a "
    "module, and name it in load(path, trusted=[...])."
)


def save(estimator: Any, path: PathLike) -> None:
    """Save an estimator or a whole pipeline, networks included, in one file.

    The file is written whole or not at all. :doc:`/guide/saving` describes its format.

    Parameters
    ----------
    estimator : estimator
        Usually a fitted Pipeline.
    path : path
        Any name will do. The custom is to end it in ``.sleepapnea``.

    Raises
    ------
    TypeError
        If a part could not be loaded again, such as a ``lambda``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sleepapnea as sa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "filter.sleepapnea")
    ...     sa.save(sa.BandpassFilter(0.5, 40), path)
    ...     sa.load(path).high
    40
    """
    import skops.io

    if not hasattr(estimator, "get_params") or isinstance(estimator, type):
        raise TypeError(
            f"save takes an estimator and then a path, but got a {type(estimator).__name__} first."
        )
    try:
        skeleton, networks = parts.take_out(estimator)
        own = _own_objects(estimator, skeleton)
        if "__lambda__" in parts.needs_trust(skeleton, networks, own):
            raise TypeError(_HOLDS_CODE.format("a Lambda layer"))
        contents = {"estimator": skeleton, "probes": probes.record(estimator)}
        packed = schema.with_public_names(skops.io.dumps(contents))
        _check_loads(packed, networks, own)
    except _UNREADABLE as error:
        raise TypeError(
            f"Cannot save this {type(estimator).__name__}, so {path} was not written: {error}"
        ) from error
    manifest = {"format": "sleepapnea", "version": FORMAT_VERSION, "libraries": _versions()}
    with atomic_path(path) as scratch, ZipFile(scratch, "w", ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=2))
        for name, data in {_ESTIMATOR: packed, **networks}.items():
            archive.writestr(name, data)


def load(path: PathLike, *, trusted: Iterable[Any] = ()) -> Any:
    """Load what `save` wrote, without running any code from the file.

    The file may only name estimators of sleepapnea, scikit-learn and imbalanced-learn, their parts,
    and stock Keras layers. Neither loading nor predicting then opens another file.
    :ref:`safe-loading` gives the limits.

    Parameters
    ----------
    path : path
        The file.
    trusted : list of class or function, optional
        Your own transformers, layers and functions that the file may also use. It decides what
        they are given. A function that is a network's ``build_fn``, ``loss`` or ``learning_rate``
        is only needed to fit again, and is None unless it is listed.

    Returns
    -------
    estimator
        As it was saved.

    Raises
    ------
    ValueError
        If the file is damaged, has a newer format, names something that is not trusted, or no
        longer gives its results under the installed scikit-learn.

    Warns
    -----
    InconsistentVersionWarning
        If another release of scikit-learn wrote it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sleepapnea as sa
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tree.sleepapnea")
    ...     sa.save(DecisionTreeClassifier().fit([[0], [1]], ["normal", "apnea"]), path)
    ...     sa.load(path).predict([[1]]).tolist()
    ['apnea']
    """
    import skops.io

    own = _by_name(trusted)
    damaged = "is damaged, or was not written by sleepapnea.save ({}). Get another copy."
    with Path(path).open("rb") as file, _explained(path, damaged), ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}  # Checks each CRC.
        manifest = json.loads(members[_MANIFEST])
        if manifest["format"] != "sleepapnea" or manifest["version"] < 1:
            raise ValueError("its manifest is of another kind")
        written = dict(manifest["libraries"])
    if manifest["version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {manifest['version']}, from the newer sleepapnea "
            f"{written.get('sleepapnea')}. This one reads up to {FORMAT_VERSION}: upgrade it."
        )

    installed = _versions()
    changed = {name: old for name, old in written.items() if installed.get(name, old) != old}
    problem = damaged
    if changed:
        pins = " ".join(f"{name}=={old}" for name, old in changed.items())
        problem = f"does not work with the installed releases ({{}}). Load it with {pins}."
    with _explained(path, damaged):
        packed, named, strangers = schema.vet(members[_ESTIMATOR])
    unknown = [name for name in strangers if name not in own]
    with _explained(path, problem):
        if missing := [name for name in unknown if is_missing(name)]:
            raise ImportError(f"there is no {missing[0]}")
    _require_trust(path, unknown)
    with _explained(path, problem), warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)  # One is enough: see below.
        contents = skops.io.loads(packed, named)
        for part in parts.walk(contents):
            check_tree(part)
        needs = parts.needs_trust(contents["estimator"], members, own)
    _require_trust(path, sorted(needs))
    with _explained(path, problem), warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        estimator = parts.put_back(contents["estimator"], members, own)
        for part in parts.walk(estimator):
            fill_in(part)
        if changed:
            probes.check(estimator, contents["probes"])
    if "scikit-learn" in changed:
        warning = InconsistentVersionWarning(
            estimator_name=type(estimator).__name__,
            current_sklearn_version=version("scikit-learn"),
            original_sklearn_version=changed["scikit-learn"],
        )
        warnings.warn(warning, stacklevel=2)
    return estimator


@contextmanager
def _explained(path: PathLike, problem: str) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        raise ValueError(f"{path} {problem.replace('{}', str(error), 1)}") from error


def _versions() -> dict[str, str]:
    return {"sleepapnea": sleepapnea.__version__} | {name: version(name) for name in _LIBRARIES}


def _by_name(trusted: Any) -> dict[str, Any]:
    things = list(trusted) if isinstance(trusted, Iterable) else [None]
    if not all(hasattr(thing, "__qualname__") for thing in things):
        raise TypeError(
            "trusted must list the classes and functions themselves, as in trusted=[MyStep], got "
            f"{trusted!r}."
        )
    return {full_name(thing): thing for thing in things}


def _require_trust(path: PathLike, names: list[str]) -> None:
    if names:
        raise ValueError(
            f"{path} uses {names}, which could run code or open files, so it was not loaded. If "
            "you trust the file with them, import them and list them: load(path, trusted=[...])."
        )


def _own_objects(estimator: Any, skeleton: Any) -> dict[str, Any]:
    """Return all that `trusted` could list for this estimator, by name."""
    things = [p if hasattr(p, "__qualname__") else type(p) for p in parts.walk(skeleton)]
    things = [thing for thing in things if thing.__qualname__.isidentifier()]  # At the top level.
    things += parts.TABLES.values()
    for part in parts.walk(estimator):
        if keras_parts.kind_of(part) in ("network", "keras"):
            things += keras_parts.own_objects(part)
    return {full_name(thing): thing for thing in things if hasattr(thing, "__module__")}


def _check_loads(packed: bytes, networks: dict[str, bytes], own: dict[str, Any]) -> None:
    """Read the contents back. It is better to fail now than when the fitted original is gone."""
    import skops.io

    packed, named, strangers = schema.vet(packed)
    if unlisted := [name for name in strangers if name not in own]:
        raise TypeError(_HOLDS_CODE.format(unlisted[0]))
    skeleton = skops.io.loads(packed, named)["estimator"]
    if needs := parts.needs_trust(skeleton, networks, own):
        raise TypeError(f"a file cannot hold its Keras parts {sorted(needs)}.")
    parts.put_back(skeleton, networks, own)
