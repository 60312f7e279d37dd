"""A whole fitted pipeline in one file, which loads without running code from it."""

import io
import json
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from sklearn.exceptions import InconsistentVersionWarning

import sleepapnea
from sleepapnea._files import PathLike, atomic_path
from sleepapnea.deploy import parts, probes
from sleepapnea.deploy.allowed import check_trees, full_name, is_allowed, is_missing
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
        _check_names(skeleton, parts.keras_needs(skeleton, networks.__getitem__, {}))
        contents = {"estimator": skeleton, "probes": probes.record(estimator)}
        packed = _with_public_names(skops.io.dumps(contents))
        # Better to fail now than when the fitted original is gone.
        skops.io.loads(packed, skops.io.get_untrusted_types(data=packed))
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
    and stock Keras layers.

    Parameters
    ----------
    path : path
        The file.
    trusted : list of class or function, optional
        Your own transformers, layers and functions that the file may also use. It decides what
        they are given. A network's ``build_fn`` or ``loss`` function is only needed to fit again,
        and is None unless it is listed.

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
    with _explained(path, problem):
        named = skops.io.get_untrusted_types(data=members[_ESTIMATOR])
        strangers = [name for name in named if name not in own and not is_allowed(name)]
        if missing := [name for name in strangers if is_missing(name)]:
            raise ImportError(f"there is no {missing[0]}")
    _require_trust(path, strangers)
    with _explained(path, problem), warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)  # One is enough: see below.
        contents = skops.io.loads(members[_ESTIMATOR], named)
        for part in parts.walk(contents):
            check_trees(part)
        needs = parts.keras_needs(contents["estimator"], members.__getitem__, own)
    _require_trust(path, sorted(needs))
    with _explained(path, problem), warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        estimator = parts.put_back(contents["estimator"], members.__getitem__, own)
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
            f"{path} uses {names}, which could run any code, so it was not loaded. If they are "
            "yours, import them and list them: load(path, trusted=[...])."
        )


def _check_names(skeleton: Any, keras_names: set[str]) -> None:
    """Raise if code would have to be in the file, since nothing can be imported by its name."""
    kinds = (part if hasattr(part, "__qualname__") else type(part) for part in parts.walk(skeleton))
    nameless = [kind.__qualname__ for kind in kinds if "<" in kind.__qualname__]
    if nameless or "__lambda__" in keras_names:
        raise TypeError(
            f"it holds {nameless[0] if nameless else 'a Lambda layer'}, and a file holds no code. "
            "Define it at the top level of a module, and name it in load(path, trusted=[...])."
        )


def _with_public_names(packed: bytes) -> bytes:
    """Name our classes by their public home in a skops file, so that their modules may move."""

    def rename(node: dict[str, Any]) -> dict[str, Any]:
        module, name = node.get("__module__"), node.get("__class__")
        if "__loader__" in node and isinstance(module, str) and module.startswith("sleepapnea."):
            for home in map(import_module, ("sleepapnea", ".".join(module.split(".")[:2]))):
                public = name in getattr(home, "__all__", ())
                if public and getattr(getattr(home, str(name)), "__module__", None) == module:
                    return node | {"__module__": home.__name__}
        return node

    buffer = io.BytesIO()
    with ZipFile(io.BytesIO(packed)) as source, ZipFile(buffer, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            if name == "schema.json":
                data = json.dumps(json.loads(data, object_hook=rename)).encode()
            target.writestr(name, data)
    return buffer.getvalue()
