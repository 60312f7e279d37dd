"""Sleep stages: what their codes mean, how long each lasts, and whether they fit the night."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sleepapnea.data.annotations import SLEEP_STAGES, STAGE_DURATION, STAGES, stage_table
from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.vocabulary import meaning_of

#: The commonest numbering, after Rechtschaffen and Kales.
STAGE_CODES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}

# In a column of stages only. Among events, these words are as often a technician's remark.
_ASLEEP = {"sleep": "sleep", "asleep": "sleep"}
_EPOCH_DURATIONS = (1, 2, 4, 5, 10, 15, 20, 30, 60)
_STATED_EPOCH = re.compile(
    r"[#\s]*(?:(?:epoch(?:en)?[ _]?(?:length|duration|size|l(?:ä|ae)nge|dauer)"
    r"|(?:dur|longu)\w+ d[\w'\u2019 ]{1,7}[eé]po[cq]\w+)(?: [(\[]s(?:ec)?[)\]])?\s*[=:,;\t]"
    r"|epoch\s*=)\s*([1-9]\d?)(?:[.,]0+)?\s*(?:s|se[ckg]\w*\.?)?[,;\s]*",
    re.IGNORECASE,
)
_LONGEST_NIGHT = 14 * 3600


def stage_meanings(path: Path, words: Sequence[str], names: Mapping[str, str]) -> list[str]:
    """Return the stage of each word. Bare numbers follow several codes, so they need care."""
    plain = {word: re.sub(r"(?<=\d)[.,]0+$", "", word).casefold() for word in dict.fromkeys(words)}
    known = {word: names.get(text) or meaning_of(word) for word, text in plain.items()}
    digits = {plain[word] for word in plain if known[word] is None} & set(STAGE_CODES)
    if digits and "R" not in known.values():
        if "4" in digits and "5" not in digits:
            raise FormatError(
                f"{path}: stage 4 is ambiguous, being REM in some codes and deep sleep in others. "
                "Look its code up, and give names={4: 'R'} or names={4: 'N3'}."
            )
        if "4" in digits or "5" not in digits:
            warn(
                f"{path}: its stages are numbers, read as 0 wake, 1 to 4 non-REM and 5 REM. If "
                "they mean something else, say so with names={number: stage}."
            )
    for word, text in plain.items():
        if known[word] not in STAGES:
            known[word] = (STAGE_CODES | _ASLEEP).get(text) or meaning_of(f"stage {word}")
    unknown = [word for word, meaning in known.items() if meaning not in STAGES]
    if unknown and len(unknown) == len(known):
        raise FormatError(
            f"{path} is no hypnogram: {some(unknown)} are not known as sleep stages. If they are "
            "stages, say which with names={label: stage}."
        )
    if unknown:
        warn(
            f"{path}: the stages {some(unknown)} are not known, and are kept as 'unknown'. To say "
            "what one means, pass names={label: stage}."
        )
    return [str(known[word]) if known[word] in STAGES else "unknown" for word in words]


def listed_stages(
    path: Path,
    words: Sequence[str],
    options: Options,
    codes: Mapping[str, str],
    usual: float = STAGE_DURATION,
) -> Contents:
    """Return a product's list of one stage for each epoch. Its `codes` yield to the user's."""
    if not words:
        raise FormatError(f"{path} lists no sleep stage. Export it again.")
    length = options.epoch_duration or usual
    meanings = stage_meanings(path, words, {**codes, **options.names})
    notes = [Note(i * length, length, word, meanings[i]) for i, word in enumerate(words)]
    return Contents(notes=notes, assumed_epoch=length)


def with_stated_epoch(options: Options, lines: Sequence[str]) -> Options:
    """Return options with the epoch length that a title such as "Epoch length: 20 s" gives."""
    for line in lines[:20]:
        if not options.epoch_duration and (match := _STATED_EPOCH.fullmatch(line)):
            return replace(options, epoch_duration=float(match[1]))
    return options


def check_fit(contents: Contents, options: Options, where: str) -> None:
    """Refuse or report a hypnogram that does not last as long as its night."""
    if not contents.assumed_epoch:
        _check_overhang(contents.notes, options, where)
    length, night = contents.assumed_epoch, options.duration
    ends = [note.onset + note.duration for note in contents.notes if note.meaning in STAGES]
    if not (length and ends):
        return
    count = round(max(ends) / length)
    lasts = f"{where} has {count:,} epochs, which at {length:g} s each last {count * length:,.0f} s"
    remedy = "If its epochs have another length, give epoch_duration="
    if night is None:
        if count * length > _LONGEST_NIGHT and not options.epoch_duration:
            warn(f"{lasts}, or {count * length / 3600:.0f} hours. {remedy}.")
        return
    # Scoring often stops when the lights go on, a little before the recording does.
    if -max(2 * length, night / 10) <= count * length - night <= 2 * length:
        return
    fitting = [other for other in _EPOCH_DURATIONS if abs(count * other - night) <= night / 20]
    if fitting and fitting != [length] and not options.epoch_duration:
        raise FormatError(
            f"{lasts}, but the recording lasts {night:,.0f} s. Epochs of {fitting[0]} s would fit. "
            "Look their length up, and give it in seconds as epoch_duration=."
        )
    warn(
        f"{lasts}, but the recording lasts {night:,.0f} s. The two were taken to start together. "
        f"Check that they are of one night. {remedy}."
    )


def _check_overhang(notes: list[Note], options: Options, where: str) -> None:
    """Report sleep that was scored outside the recording. Wake is often only padding."""
    asleep = [
        (onset, onset + duration)
        for onset, duration, label, meaning in notes
        if (options.names.get(label.casefold()) or meaning or meaning_of(label)) in SLEEP_STAGES
    ]
    if not (asleep and options.duration):
        return
    first, last = np.min(asleep), np.max(asleep)
    overhang = max(-first, last - options.duration)
    if overhang > 2 * STAGE_DURATION and first < options.duration and last > 0:
        warn(
            f"{where}: its sleep reaches {overhang:,.0f} s outside the recording, and is cut off "
            "there. Check that it is of this night, and the recording's start."
        )


def stray_stages(stages: list[Note]) -> list[Note]:
    """Return the remarks, such as a technician's "REM", among a scorer's stages.

    A remark has no duration where most stages have one, or lacks the word that most have.
    """
    timed = [note.duration > 0 for note in stages]
    titled = ["stage" in note.label.lower() for note in stages]
    marks = timed if 2 * sum(timed) >= len(stages) else titled
    if 2 * sum(marks) < len(stages):
        return []
    return [n for n, mark in zip(stages, marks, strict=True) if not (mark or n.duration)]


def are_remarks(stages: list[Note], end: float | None) -> bool:
    """Tell whether a night's only stages are a few notes such as "awake" or "REM"."""
    if not (end and end > 3600 and 0 < len(stages) < 20):
        return False
    is_staged = any(note.meaning not in ("W", "R") for note in stages)
    return not is_staged and sum(note.duration for note in stages) < end / 2


def hypnogram(
    stages: list[Note], others: list[Note], end: float | None, where: str
) -> pd.DataFrame:
    """Return a table of stages, from notes in order of onset whose meanings are set.

    A stage without a duration lasts until the next. The last lasts one epoch or, if only changes
    of stage are marked, to the `end`. One of the `others` that fills a hole is an epoch too.
    """
    steps = np.diff([note.onset for note in stages])
    is_regular = len(steps) > 1 and np.ptp(steps) < 0.01 and 0 < steps[0] <= 60
    last = steps[0] if is_regular else STAGE_DURATION
    if end and not is_regular and (steps > STAGE_DURATION + 1).any():
        last = max(last, end - stages[-1].onset)
    rows = [
        (note.onset, note.duration or step, note.meaning)
        for note, step in zip(stages, [*steps, last], strict=True)
    ]
    table = stage_table(list(dict.fromkeys(rows)), where)
    onsets, ends = table["onset"].to_numpy(), (table["onset"] + table["duration"]).to_numpy()
    changes = table["stage"].to_numpy()[1:] != table["stage"].to_numpy()[:-1]
    if (clashes := changes & (ends[:-1] - onsets[1:] > 2)).any():
        warn(
            f"{where}: its stages overlap and disagree {clashes.sum()} times, first at "
            f"{onsets[1:][clashes][0]:g} s. If it holds two scorings, export only one."
        )
    holes = [(a, b) for a, b in zip(ends[:-1], onsets[1:], strict=True) if b - a > 1]
    return stage_table([*dict.fromkeys(rows), *_fill(holes, others)], where) if holes else table


def _fill(holes: list[tuple[float, float]], notes: list[Note]) -> list[tuple[float, float, str]]:
    """Return the notes that stand where an epoch's stage should, as artefact or unknown."""
    by_onset = {round(note.onset, 2): note for note in notes if note.duration >= 1}
    rows = []
    for time, stop in holes:
        while (note := by_onset.get(round(time, 2))) and time + note.duration < stop + 0.01:
            is_artefact = meaning_of(f"stage {note.label}") == "artefact"
            rows.append((note.onset, note.duration, "artefact" if is_artefact else "unknown"))
            time += note.duration
    return rows


def agree(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell whether two hypnograms are one scoring: both give the same stages, where both do."""
    times = np.concatenate([table["onset"] + 1 for table in (one, other)])

    def stages_at(table: pd.DataFrame) -> np.ndarray:
        rows = table.iloc[np.maximum(np.searchsorted(table["onset"], times, "right") - 1, 0)]
        inside = (rows["onset"] <= times) & (times < rows["onset"] + rows["duration"])
        return np.where(inside & (rows["stage"] != "artefact"), rows["stage"], "unknown")

    first, second = stages_at(one), stages_at(other)
    both = (first != "unknown") & (second != "unknown")
    return bool(both.mean() > 0.5 and (first == second)[both].all())
