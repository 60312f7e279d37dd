"""What ``sleepapnea evaluate`` and ``sleepapnea train`` run: systems, and the epochs for them.

Only the command uses this module, so its messages name the command's flags.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from sleepapnea._pipelines import final_step
from sleepapnea.data.channels import channel_kind, is_kind, match_channels
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.labelling import make_epochs
from sleepapnea.data.recording import Recording
from sleepapnea.datasets.registry import DATABASES
from sleepapnea.evaluation.alignment import reference_epochs
from sleepapnea.evaluation.people import fit_with_people
from sleepapnea.evaluation.precomputing import prepare
from sleepapnea.io.errors import some
from sleepapnea.models.base import KerasClassifier
from sleepapnea.papers import cohorts
from sleepapnea.papers.adaptation import SIGNALS
from sleepapnea.papers.baselines import BASELINES, baselines
from sleepapnea.papers.catalogue import PROTOCOLS
from sleepapnea.papers.cohorts import Source
from sleepapnea.papers.protocol import Protocol
from sleepapnea.preprocessing.picking import PickChannels
from sleepapnea.preprocessing.resampling import Resample

_DETECTOR_SIGNALS = {"heartbeat": "heartbeat", "oximetry": "spo2"}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The systems and labels that the user asked for. Each field is the flag of its name."""

    signal: str | None = None
    paper: str | None = None
    system: str | None = None
    baseline: str | None = None
    detector: str | None = None
    small: bool = False
    epochs: int | None = None
    resample: float | None = None
    min_overlap: float | None = None
    drop_wake: bool = False
    seed: int = 0
    #: Whether the paper's own split will be used.
    own_split: bool = False


@dataclass(frozen=True)
class Study:
    """Estimators by name, their labelled epochs, and what the reader should know."""

    estimators: dict[str, Any]
    X: EpochIndex
    y: np.ndarray
    notes: list[str]
    #: The paper's figures, if the system and the signal are the paper's.
    claim: Mapping[str, float] = field(default_factory=dict)
    #: What ``sleepapnea score`` needs to find the same channel in files like these.
    score_flags: tuple[str, ...] = ()

    def set_training(self, **params: Any) -> None:
        """Set parameters on each final estimator that has them."""
        for estimator in self.estimators.values():
            _set_known(estimator, **params)

    def show_progress_bars(self) -> None:
        """Let each network show a progress bar on a terminal."""
        for final in map(final_step, self.estimators.values()):
            if isinstance(final, KerasClassifier):
                final.set_params(verbose=None)

    def fit(self, name: str, checkpoints: Path) -> Any:
        """Fit one system on all epochs. Features and networks resume from `checkpoints`."""
        self.set_training(checkpoint_dir=str(checkpoints))
        prepared = prepare(self.estimators[name], self.X, cache_dir=checkpoints)
        fitted = fit_with_people(prepared.rest, prepared.X, self.y, self.X.subjects)
        _set_known(fitted, checkpoint_dir=None)
        sample = reference_epochs([np.arange(len(self.y))], self.y)
        called = float(np.mean(fitted.predict(_safe_indexing(prepared.X, sample)) > 0))
        _warn_of_bias(called, float(np.mean(self.y > 0)))
        return prepared.join(fitted)


def _warn_of_bias(called: float, scored: float) -> None:
    """Warn if a model finds events in under half, or over twice, the share that has them."""
    if not scored / 2 <= called <= 2 * scored:
        warnings.warn(
            f"The model finds an event in {called:.0%} of its own training epochs, where "
            f"{scored:.0%} hold one. Its AHI will be far too {'low' if called < scored else 'high'}"
            ". Add nights, or choose another system by sleepapnea evaluate.",
            stacklevel=3,
        )


def _set_known(estimator: Any, **params: Any) -> None:
    final = final_step(estimator)
    final.set_params(**{key: value for key, value in params.items() if key in final.get_params()})


def plan_study(source: Source, request: Request) -> Study:
    """Load and label the nights, and build the systems for them."""
    protocol = PROTOCOLS[request.paper] if request.paper else None
    signal = _DETECTOR_SIGNALS[request.detector] if request.detector else request.signal
    if protocol and signal not in SIGNALS:
        study = _as_published(source, request, protocol)
    else:
        study = _on_one_signal(source, request, signal, protocol)
    if request.epochs is not None:
        if not any("epochs" in final_step(e).get_params() for e in study.estimators.values()):
            warnings.warn("--epochs has no effect, since no network is trained.", stacklevel=2)
        study.set_training(epochs=request.epochs)
    return study


def _on_one_signal(
    source: Source, request: Request, signal: str | None, protocol: Protocol | None
) -> Study:
    """Plan the baselines, a detector, or a paper's system as adapted to heartbeats or SpO2."""
    front: list[tuple[str, Any]] = []
    usable: dict[str, np.ndarray] = {}
    score_flags: tuple[str, ...] = ()
    notes, duration = [], 30.0
    if source.is_simulated:
        nights = cohorts.simulate_signal(signal, request.seed)
    elif source.dataset:
        signal = signal or next(iter(cohorts.DATABASE_SIGNALS[source.dataset]))
        nights = cohorts.load_database(source, signal)
        duration = DATABASES[source.dataset].epoch_duration
        if signal == "eeg":
            front = [("pickchannels", PickChannels("eeg"))]
        if source.dataset == "sleep-edf":
            notes.append("Labels: derived from airflow by rule. Nobody scored apnea in Sleep-EDF.")
    else:
        nights = cohorts.read_folder(source)
        signal = signal or cohorts.default_signal(nights, source.channels)
        notes.append(f"Signal: {signal}.")
        if signal in SIGNALS:
            nights, duration = cohorts.with_signal(nights, signal, source.channels), 60
            nights, usable = cohorts.with_usable_signal(nights, signal)
            if source.channels:
                score_flags = f"--{cohorts.KINDS[signal]}", source.channels[0]
        else:
            nights, front = _raw_channels(nights, source.channels or ["eeg"], request)

    if protocol:
        estimators = _recipe(protocol, request, small=request.small, signal=signal)
        notes.append(f"Paper: {protocol.citation}.")
        notes.append(f"This is our adaptation to {signal}, so the paper's claim does not apply.")
    elif request.detector:
        estimators = _detectors(request, nights)
    elif signal:
        kinds = [request.baseline] if request.baseline else BASELINES
        estimators = baselines(signal, kinds, request.seed)
        estimators = {name: _after(front, pipe) for name, pipe in estimators.items()}
    else:  # The demonstration: a classical and a Keras pipeline for each of two signals.
        kinds = [request.baseline] if request.baseline else ["boosting", "network"]
        estimators = baselines("heartbeat", kinds, request.seed)
        estimators |= baselines("eeg", kinds, request.seed)
    X, y = _label(nights, 60 if protocol or request.detector else duration, request)
    notes = _describe(source, X, y) + _describe_gaps(X, usable) + notes
    return Study(estimators, X, y, notes, score_flags=score_flags)


def _as_published(source: Source, request: Request, protocol: Protocol) -> Study:
    """Plan a paper's system on the paper's own kind of signal."""
    others = "--signal heartbeat or --signal spo2"
    if request.signal and request.signal != _kinds(protocol)[0]:
        raise ValueError(f"{request.paper} does not read EEG. Leave --signal out, or use {others}.")
    if source.dataset not in (None, protocol.database):
        raise ValueError(
            f"The {request.paper} protocol is for --dataset {protocol.database}. To run our "
            f"adaptation of it on {source.dataset}, add {others}."
        )
    estimators = _recipe(protocol, request, small=request.small or source.is_simulated)
    notes, options = [f"Paper: {protocol.citation}."], dict(protocol.epoch_options)
    if source.is_simulated:
        nights = protocol.simulate(random_state=request.seed)
    elif source.dataset:
        loading = {**(protocol.split_options if request.own_split else {})}
        loading |= {"records": source.records} if source.records else {}
        nights = protocol.load(source.path, **loading)
        if request.min_overlap is None:
            notes.append(f"Labels: {protocol.label_rule}.")
    else:
        nights, options = cohorts.read_folder(source), {}
        queries = source.channels or _papers_channels(protocol, nights)
        nights, front = _raw_channels(nights, queries, request, protocol)
        estimators = {name: _after(front, pipe) for name, pipe in estimators.items()}
        notes.append(f"Channels: {', '.join(queries)}, at {front[-1][1].target_sfreq:g} Hz.")
    X, y = _label(nights, protocol.duration, request, **options)
    claim = {} if source.is_own else protocol.claims[request.system or next(iter(protocol.claims))]
    return Study(estimators, X, y, _describe(source, X, y) + notes, claim)


def _recipe(protocol: Protocol, request: Request, **options: Any) -> dict[str, Any]:
    system = request.system or next(iter(protocol.claims))
    if system not in protocol.claims:
        raise ValueError(f"--system must be one of {', '.join(protocol.claims)}, got {system}.")
    pipeline = protocol.recipe(system, random_state=request.seed, **options)
    reduced = options["small"] and isinstance(pipeline[-1], KerasClassifier)
    return {f"{system}, reduced in size" if reduced else system: pipeline}


def _detectors(request: Request, nights: list[Recording]) -> dict[str, Any]:
    from sleepapnea.detectors import load_pretrained

    detector = load_pretrained(str(request.detector))
    if seen := {night.metadata.get("database", "") for night in nights} & set(detector.trained_on_):
        warnings.warn(
            f"The {request.detector} detector was trained on people of {', '.join(seen)}. Its "
            "scores on them overstate how it does on someone new.",
            stacklevel=2,
        )
    return {
        f"{request.detector} detector, as shipped": detector,
        f"{request.detector} detector, fine-tuned": detector.to_estimator(
            random_state=request.seed
        ),
    }


def _kinds(protocol: Protocol) -> list[str]:
    return [name if is_kind(name) else channel_kind(name) or name for name in protocol.channels]


def _papers_channels(protocol: Protocol, nights: list[Recording]) -> list[str]:
    """Return the paper's channels if every night has them, or else their kinds."""
    if all(match_channels(name, night.channels) for night in nights for name in protocol.channels):
        return list(protocol.channels)
    return list(dict.fromkeys(_kinds(protocol)))


def _raw_channels(
    nights: list[Recording], queries: Any, request: Request, protocol: Protocol | None = None
) -> tuple[list[Recording], list[tuple[str, Any]]]:
    """Return the nights that have some channels, and the steps that pick and resample them."""
    single = protocol is not None and len(protocol.channels) == 1
    nights, rates = cohorts.with_channels(nights, queries, single)
    usual = protocol.sfreq if protocol else min(rates)
    if request.resample is None and not np.allclose(list(rates), min(rates), rtol=1e-9):
        found = ", ".join(f"{rate:g} Hz in {where}" for rate, where in sorted(rates.items()))
        raise ValueError(
            f"The sampling rates differ: {found}. Bring them to one rate with --resample {usual:g}."
        )
    # With these steps, a saved pipeline also reads files with other channels and rates.
    return nights, [
        ("pickchannels", PickChannels(list(queries))),
        ("commonrate", Resample(request.resample or usual)),
    ]


def _after(front: list[tuple[str, Any]], pipeline: Pipeline) -> Pipeline:
    return Pipeline([*front, *pipeline.steps])


def _label(
    nights: list[Recording], duration: float, request: Request, **options: Any
) -> tuple[EpochIndex, np.ndarray]:
    if request.min_overlap is not None:
        options["min_overlap"] = request.min_overlap
    X, y, _ = make_epochs(nights, duration, drop_wake=request.drop_wake, **options)
    if len(X) == 0:
        raise ValueError("No epoch is labelled. Check the annotation files, or give --annotations.")
    if len(np.unique(y)) < 2:
        raise ValueError(
            f"{'Every' if y[0] else 'No'} epoch holds an apnea or hypopnea, so there is nothing to "
            "tell apart. Check that the files of scored events are found, or give --annotations."
        )
    return X, y


def _describe(source: Source, X: EpochIndex, y: np.ndarray) -> list[str]:
    epochs = "minutes" if X.duration == 60 else f"epochs of {X.duration:g} s"
    n_people, n_nights = len(set(X.subjects)), len(set(X.records))
    notes = [
        f"Data: {source}.",
        f"{len(X):,} {epochs} of {n_people} people in {n_nights} recordings; "
        f"{np.mean(y > 0):.1%} hold an event.",
    ]
    if source.is_own and source.subjects is None and 1 < n_people == n_nights:
        notes.append("Each night counts as one person. If anybody has two, give --subjects.")
    if source.is_own and (normal := sorted(set(X.records) - set(X.records[y > 0]))):
        notes.append(
            f"No epoch of {some(normal)} holds an event. If one should, check its annotation files."
        )
    return notes


def _describe_gaps(X: EpochIndex, usable: Mapping[str, np.ndarray]) -> list[str]:
    """Say how many of the labelled minutes lack a usable signal, where that is known."""
    minutes = zip(X.records, (X.onsets // 60).astype(int), strict=True)
    if not usable or not (n_gaps := sum(not usable[name][i] for name, i in minutes)):
        return []
    return [f"Minutes without a usable signal: {n_gaps:,}. They count like the others."]
