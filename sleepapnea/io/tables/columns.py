"""What a table's column holds, going by its name."""

import re
import unicodedata
from functools import lru_cache

from sleepapnea.data.channels import channel_kind

# Patterns over a name in lower case, without its unit, spaces or punctuation.
_ROLES = {
    "time": r"t|(clock|elapsed|relative|local|phone|unix|utc|recording)?(date)?time(stamp)?(utc)?"
    r"|(time)?elapsed|timeofday|clock|zeit|uhrzeit|heure|hora|tiempo|tijd",
    "onset": r"(event)?(recording)?(onset|start|begin|beginn|debut|inicio|inizio)(time|zeit|tijd)?"
    r"|from|anfang(szeit)?|(heure|hora|ora)d[ei]?(debut|inicio|inizio)",
    "end": r"(event)?(end|stop|offset|finish|ende|fin)(time)?|to|endzeit|eind(e|tijd)"
    r"|(heure|hora|ora)d[ei](fin|fine|finalizacion)",
    "duration": r"(event)?(dur|duration|length|dauer|duree|duracion|durata|duracao|duur)",
    "date": r"(start)?date|datum|fecha",
    "epoch": r"(epoch|epoche|epoque|epoca)(no|nr|number|index)?",
    "stage": r"(sleep)?(stages?|stadium)|hypnogramm?e?|schlafstadium|stade(desommeil)?",
    "label": r"kind|(event|annotation)?(label|name|type|description|concept)|events?|annotations?"
    r"|trialtype|class|text|ereignis|evenement|evento|gebeurtenis|title",
    "intervals": r"(rr|nn|pp)(i|intervals?)?|ibis?|(inter)?beatintervals?|intervals?",
    "beats": r"(heart)?(beats?|r?peaks?|qrs|rwaves?)(times?)?|rtimes?",
    "night": r"(record(ing)?|subject|patient|participant|file|night)(id|name)?",
    "deleted": r"(is)?(deleted|rejected|excluded)",
    "index": r"index|sample(no|number)?|row|no|unnamed0",
}
_SECONDS = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|millis(econds?)?": 1e-3,
    r"us|\u03bcs|microseconds?": 1e-6,
    r"ns|nanoseconds?": 1e-9,
    r"mins?|minutes?": 60.0,
    r"h|hours?": 3600.0,
}
_UNIT = "|".join([*_SECONDS, "samples?", "[mu\u00b5\u03bc]v", "%", "bpm", "percent", "pct"])
_MISSING = re.compile(
    r"|[-\u2013\u2014.?]+|#?n/?a|nan|null|none|missing|invalid|[+-]?inf(inity)?|#[\w/]+[!?]",
    re.IGNORECASE,
)


def split_unit(header: str) -> tuple[str, str]:
    """Part ``"SpO2 (%)"`` or ``"time_ms"`` into a name and a unit. A lead in brackets is none."""
    header = unicodedata.normalize("NFKC", header[:200])
    match = re.fullmatch(r"(.*\S) ?[(\[] ?(.*?) ?[)\]]", header)
    if match and re.fullmatch(
        rf"{_UNIT}|v|fraction|1/min|[hms:.f]+|hh:mm:ss\.x+|utc", match[2], re.IGNORECASE
    ):
        return match[1], match[2]
    match = re.fullmatch(rf"(.+?)(?:[ _]in)?(?:[ _/.-]+|(?=%))({_UNIT})", header, re.IGNORECASE)
    match = match or re.fullmatch(r"(.+[a-z])(Ms|Sec|Secs|Seconds)", header)
    if not match or (channel_kind(match[1]) and _size(match[2])):  # As in "EOG H".
        return header, ""
    return match[1], match[2]


@lru_cache(maxsize=4096)
def role_of(header: str) -> str | None:
    """Return a key of `_ROLES`, ``"signal"`` for a known kind of channel, or None."""
    name = split_unit(header)[0]
    text = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name.casefold()))
    role = next((role for role, names in _ROLES.items() if re.fullmatch(names, text)), None)
    if role is None and len(text) > 1 and seconds_in(header):
        role = "time" if name == header else None  # A unit alone, such as "seconds".
    return role or ("signal" if channel_kind(name) else None)


def seconds_in(header: str) -> float | None:
    """Return the seconds in the unit that a column's name gives, if it gives one."""
    return _size(split_unit(header)[1] or header)


def counts_samples(header: str) -> bool:
    """Tell whether a column's name gives its times in samples."""
    return split_unit(header)[1].lower().startswith("sample")


def is_unit(cell: str) -> bool:
    """Tell whether a cell holds only a unit, as in a second header row."""
    pattern = rf"[(\[]?({_UNIT}|hh:mm:ss(\.\w+)?|-)?[)\]]?|\[([^\]\d][^\]]{{0,9}}|1/\w+)\]"
    return bool(re.fullmatch(pattern, cell, re.IGNORECASE))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or one of the usual spellings of a missing value."""
    return bool(_MISSING.fullmatch(cell))


def _size(unit: str) -> float | None:
    unit = unit.casefold()
    return next((size for forms, size in _SECONDS.items() if re.fullmatch(forms, unit)), None)
