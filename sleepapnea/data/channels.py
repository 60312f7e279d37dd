"""Finding a channel by its name, by another spelling of its lead, or by its kind."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

_SITE = r"(?:fp|af|fc|cp|po|ft|tp|f|c|t|p|o)(?:z|10|\d)"

# A name is first parted into words, in lower case and without accents. Then come three questions.
# 1. Is it about a signal, without being that signal? An electrode's offset or impedance, a quality
# flag, an index computed from it, or the snoring in it.
_AUXILIARY = re.compile(
    r"\b(off(set)?|imp|imped\w*|qual\w*|stat(us)?|lim|limit\w*|flatten\w*|phase|inductance"
    r"|cal|sn|snor\w*|schnarch\w*|ronfl\w*|leak\w*|fuite|gain|events?|alarm|reminder|index|env"
    r"|envelope|baseline|temp|temperature|thermometer|pleth\w*|ptt|co2|etco2|flow amplitude"
    r"|b ?b|hrv|peaks?|(o2|oxygen|blood) flow)\b|(flow|fluss)lim"
)
# 2. Does a word say only where it comes from? Systems put these before or after any name.
_ORIGIN = re.compile(r"^(psg|a|pg|hst|ch(annel)? ?\d*|aux|poly?) (?=[a-z])| (dr|pds|raw|signal)$")
# 3. What do its letters spell? The first pattern that matches decides.
_KINDS = {
    "pulse": r"(spo2|ox|oxi|ecg|ekg)?(pulse?(rate|frequenz)?|pr|hr(ate)?|heartrate|herzfrequenz"
    r"|pouls|pulso|polso|tetno|пульс|[脉脈][率搏拍]数?|心率|fre(quence|cuencia)cardia\w*)(bpm|\d)?",
    "spo2": r"(spo2|sao2)?(s[pa]?[o0]2|osat"
    r"|(o2)?sat(uration|uracion|urazione|uracao|uracja)?(o2)?|血氧([饱飽]和度)?|酸素飽和度"
    r"|(blood)?oxygen(saturation|level)?|(sauerstoff|o2)?sa(e)?ttigung|sauerstoff)(percent|pct|\d)?",
    "eog": r"eog.*|[lr]eog.*|[vh]eog|(left|right)eye|(loc|roc|e[12])([am][12]|fpz|loc|roc)?",
    "emg": r"emg.*|.*emg\d?|[lrc]?chin.*|subment.*|menton.*|kinn.*",
    "ecg": r"(ecg|ekg)(?!.*(rate|hr|rr)).*|(ml|lead)?(i|ii|iii)|av[rlf]|v[1-6]?|mcl\d",
    "eeg": rf"eeg.*|{_SITE}({_SITE}|[am][12]|ref|avg|le)?",
    "airflow": r".*(flow|flo$|fluss|flujo|fluxo|nasal|nasen|oronas|therm|termist|cann?ul|kanul"
    r"|ptaf).*|(resp)?(ther|term\d?|termo\w*|can|naf\w*|npt|flw|n(as?)?pres\w*|debit\w*|flux\w*)|respn|newa(ir|f)",
    "thorax": r".*((?<!au)thor|chest|ribcage|tora[cx]|brust).*|(resp|effort|rip|v)?(tho?|thx)"
    r"(effort|res|rip|belt)?|respc",
    "abdomen": r".*(abd|add+om|bauch).*|respa|vab",
    "effort": r"(resp|c?rip|x|effort)?(sum|summe|somme|effort)(rip|effort)?",
}
# What an airflow channel was measured with. The first pattern found in its letters decides.
_SENSORS: dict["Sensor", str] = {
    "cpap": r"pap|^(resp)?c(flo|flw)|mask|^vflow",
    "effort": r"rip|^xflow|sum",
    "thermal": r"t(h)?erm|ther$|flowth$|^newa|^respn$",
    "pressure": r"pres|druck|cann?ul|kanul|can$|ptaf|npt|naf2p|^pflow|flowp$",
}
Sensor = Literal["pressure", "thermal", "cpap", "effort"]
_FAMILIES = {"effort": ("effort", "thorax", "abdomen")}


class ChannelError(KeyError, ValueError):
    """A channel is missing, or a request fits several."""

    def __str__(self) -> str:
        return str(self.args[0])


def channel_kind(name: str) -> str | None:
    """Tell what a channel measures from its name.

    Parameters
    ----------
    name : str
        A channel's name, as in a file.

    Returns
    -------
    str or None
        ``"eeg"``, ``"eog"``, ``"emg"``, ``"ecg"``, ``"spo2"``, ``"pulse"``, ``"airflow"``,
        ``"thorax"``, ``"abdomen"`` or ``"effort"`` (a belt of unknown place, or the sum of two).
        None if the name does not say, or if the channel only describes another, as an impedance
        or a flow limitation index does. Asking for ``"effort"`` also finds the two belts. Asking
        for ``"airflow"`` finds flow from a CPAP machine or from belts only if there is no other.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> [sa.data.channel_kind(name) for name in ["C3A2", "SaO2", "Resp N", "BodyPos"]]
    ['eeg', 'spo2', 'airflow', None]
    """
    kind = _spelled_kind(name)
    is_stand_in = kind == "airflow" and _sensor_in(name) in ("cpap", "effort")
    return None if is_stand_in else kind


def airflow_sensor(name: str) -> Sensor | None:
    """Tell how a channel of flow was measured, or return None if its name does not say.

    The answers are nasal ``"pressure"``, a ``"thermal"`` sensor, a ``"cpap"`` machine, or flow
    derived from ``"effort"`` belts. The last two are not of the kind ``"airflow"``, apart from the
    flow on a CPAP machine's own card, which is all that such a recording has.
    """
    if name.lower() == "flow.40ms":
        return "cpap"
    return _sensor_in(name) if _spelled_kind(name) == "airflow" else None


def is_kind(query: str) -> bool:
    """Tell whether `query` names a kind of channel."""
    return query.lower() in _KINDS


def match_channels(query: str, names: Iterable[str]) -> list[str]:
    """Return the name that equals `query`, else all that are of its kind or its lead."""
    names = list(names)
    if query in names:
        return [query]
    if is_kind(query):
        found = channels_of_kind(query.lower(), names)
        if not found and query.lower() == "airflow":
            return [name for name in names if airflow_sensor(name)]
        return found
    # EDF+ puts a type before a name, as in "ECG X1".
    typed = [name for name in names if name[4:] == query and is_kind(name[:4].strip())]
    return [name for name in names if _lead(name) == _lead(query)] or typed


def same_channel(known: str, name: str) -> bool:
    """Tell whether `name` is the lead of a `known` channel, or of the kind it is named for."""
    if known in _KINDS:
        return bool(channels_of_kind(known, [name]))
    return _lead(name) == _lead(known)


def channels_of_kind(kind: str, names: Iterable[str]) -> list[str]:
    """Return every name of a kind, in order."""
    return [name for name in names if channel_kind(name) in _FAMILIES.get(kind, (kind,))]


def find_channels(query: str, names: Iterable[str], where: str) -> list[str]:
    """Return at least one match for `query`. `where` names the file or recording in errors."""
    names = list(names)
    if not isinstance(query, str):
        raise TypeError(f"A channel is asked for by name or kind, got {query!r}.")
    if matches := match_channels(query, names):
        return matches
    present = f"Choose from {names}." if names else "It has no signals loaded."
    raise ChannelError(f"{where} has no channel {query!r}. {present}")


def find_channel(query: str, names: Iterable[str], where: str) -> str:
    """Return the only match for `query`. `where` names the file or recording in errors."""
    matches = find_channels(query, names, where)
    if len(matches) > 1:
        raise ChannelError(
            f"{where}: channel {query!r} is ambiguous. Give one of these exact names: {matches}."
        )
    return matches[0]


def as_list(channels: str | Iterable[str]) -> list[str]:
    """Return one request or several as a list."""
    return [channels] if isinstance(channels, str) else list(channels)


@lru_cache(maxsize=4096)
def _spelled_kind(name: str) -> str | None:
    words = _words(name)
    if _AUXILIARY.search(words):
        return None
    # EDF+ puts a type before the name, and some systems put "EEG" before every one.
    rest = words.removeprefix("eeg ")
    if words != rest and re.search(r"leg|\b([lr]at|sp ?o2|pos)", rest) and not _kind_of(rest):
        return None
    return _kind_of(rest) or _kind_of(words)


def _kind_of(words: str) -> str | None:
    for text in (words.replace(" ", ""), _ORIGIN.sub("", words).replace(" ", "")):
        for kind, pattern in _KINDS.items():
            if re.fullmatch(pattern, text):
                return kind
    return None


def _sensor_in(name: str) -> Sensor | None:
    text = _ORIGIN.sub("", _words(name)).replace(" ", "")
    return next((sensor for sensor, marks in _SENSORS.items() if re.search(marks, text)), None)


def _words(name: str) -> str:
    """Part a name at punctuation and at capitals, without a sampling period such as ".40ms"."""
    name = re.sub(r" #\d+$|\.\d+m?s$", "", unicodedata.normalize("NFKD", name[:200]))
    name = re.sub(r"[\u0300-\u036f]", "", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z\d]{2})(?=[A-Z][a-z]{2})", " ", name)
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _squeeze(name: str) -> str:
    """Drop case, punctuation, and the " #2" that readers add to tell duplicate labels apart."""
    return re.sub(r" #\d+$|[\W_]", "", name.lower().replace("\N{SUBSCRIPT TWO}", "2"))


def _lead(name: str) -> str:
    """Return a key that the spellings of one lead share."""
    text = _squeeze(name).replace("ekg", "ecg") or name
    kind = channel_kind(name)
    if kind == "spo2" and not re.search(r"\d\d$", text):
        return kind
    if kind in ("eeg", "eog", "emg", "ecg"):
        text = re.sub(rf"^{kind}(?=[a-z])", "", text)
    return re.sub(r"a([12])$", r"m\1", text) if kind in ("eeg", "eog") else text
