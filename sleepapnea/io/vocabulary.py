"""The usual spellings of events and sleep stages, and telling them from a technician's notes."""

import re
import unicodedata
from functools import lru_cache

from sleepapnea.data.annotations import LABEL_KINDS
from sleepapnea.data.channels import channel_kind

# Patterns over a label in lower case, without accents, spaces or punctuation.
_STAGE_PREFIX = r"(sleep|schlaf)?(stage|stadium|stade)?"
_NON_REM = r"(n|s|n(on)?rem|(?<=stage)|(?<=stade)|(?<=stadium))"
_STAGES = {
    "W": r"w|wk|a?wake?|wakefulness|wach|e?veille?|eveil|vigilia|veglia|s0|(?<=stage)0",
    "N1": rf"{_NON_REM}(1|i)",
    "N2": rf"{_NON_REM}(2|ii)",
    "N3": rf"{_NON_REM}([34]|iii|iv)|sws",
    "R": r"r|rem|(?<=stage)5",
    "artefact": r"mt|movementtime|(?<=stage)(m|mvt|movement|art[ei]fa[ck]t)",
    "unknown": r"(?<=stage)(u|ns?|unknown|nostage|)|unscored|unstaged|notscored|nostage",
}
_APNEA = r"apno?e[aei]?"
_HYPOPNEA = r"h?[yi]popno?e[aei]?"
_OBSTRUCTIVE, _CENTRAL, _MIXED = r"(obs|ostrutt)", r"([cz]entr|cnt)", r"(mix|gemischt|mist[ao])"
# The first that occurs anywhere in the label decides.
_EVENTS = {
    "other": r"^(no|non|not|possible|probable|suspected|rejected|deleted|excluded)"
    rf"(?=(obstr|centr|mixed|{_APNEA}|hypo))|art[ei]fa[ck]t|^normal|^(pb|cs)(event)?$",
    "rera": r"^(arousal)?rera|(?<!came)(?<!chime)rera\d*$|respiratoryeffortrelated",
    "hypopnea": rf"{_HYPOPNEA}|^[ocm]?hyp[ocm]?$|^([ocm]?h|ha)$"
    rf"|^h({_OBSTRUCTIVE}|{_CENTRAL}|{_MIXED})[a-z]*$",
    **{
        f"{name}_apnea": rf"{stem}.*{_APNEA}|{_APNEA}.*{stem}|^{_APNEA}{name[0]}$"
        rf"|^{name[0]}{_APNEA}$|^{name[0]}s?a$|^{name}$|^a{stem}[a-z]*$"
        for name, stem in [("mixed", _MIXED), ("central", _CENTRAL), ("obstructive", _OBSTRUCTIVE)]
    },
    "apnea": _APNEA,
    "arousal": r"arousal|^m?ar$|microe?veil|microreveil|weckreaktion|^(lm|resp)a$",
    "desaturation": r"desat|entsa(e)?ttigung|(spo2|sao2|o2)drop|^sao2$",
}
_EVENTS["central_apnea"] += "|^caa$"

# A scored event is named from a menu, so each of its words is one of these, or several run
# together. Any other word, or a plural, makes the label a note that only mentions an event.
_MENU_WORD = re.compile(
    rf"(({_APNEA}|{_HYPOPNEA})(a|ic|u)?|cent|obstrutiva|obstructieve|gemengde?|cheyne|stokes"
    r"|predicted|detected|unsure"
    r"|hypo?|rera|arousal|desat(uration|uracion|urazione)?|entsae?ttigung"
    r"|obstru[ck]ti(ve|v|va|vo)|obstr?|obs|ostruttiva|[cz]entrale?|cnt|mix(ed|te|ta)?|mist[ao]"
    r"|gemischte?|un(classified|specified|known|defined)|micro|r?eveil|weckreaktion|cortical"
    r"|resp(iratory|iratoire|iratorische?r?)?|event|effort|related|sleep|breath(ing)?|relative"
    r"|absolute|oxygen|spo|sao|drop|spon(t|taneous|tane?)?|auto(matic|nomic)?|manual|scored|type"
    r"|aasm|asda|cms|rule|flow|limitation|snore|snoring|limb|leg|movement|periodic|plms?|external"
    r"|standard|aro|res|nrem|rem|supine|with(out)?|after|post|following|due|from|resulting"
    r"|associated|and|dur(ation)?|sec|min){1,5}"
    r"|[abchmorsw]|[ocm](s?a|h|hyp)|hyp[ocm]|ha|caa|m?ar|lma?|respa|ob|or|to|\d+"
)
_CAUSE = re.compile(
    r"\(.*\)|^(arousal|desaturation)(\s?-|[:_]| resulting from).*|^(?!no)(\w+[ -]){1,2}arousal$"
)
# What Natus adds to a label: "Hypopnea - Dur: 14.6 sec. - Desat 92.0 %".
_DURATION = re.compile(r"\bdur(?:ation)?\s?:\s*(\d{1,5}(?:[.,]\d+)?)\s*s[a-z]*\.?", re.IGNORECASE)
_MEASUREMENT = re.compile(r"\s-\s+(desat|min|drop)\s*(-?[\d.,]+\s*%?|n/a|(?=\s-|$))")

# Common annotations that are neither. They are kept as "other" without a warning.
_FAMILIAR = (
    r"lights?(o|a)|^lo(n|ff|ut)$|recording|snor|limb|legmov|^p?lms?(left|right|lm|isolated)?$"
    r"|position|supine|prone|upright|^(left|right|dos|gauche|droite|ventre|debout)$|lage$|movement"
    r"|cardia|heartrate|periodic(breathing|respiration)|cheynestokes|hypoventilation|bodyevent"
    r"|partialobstructive|(flow|fluss)limit|paradox|calibration|biocal|impedance|bruxism|spindle"
    r"|kcomplex|^mchg$|^perslp$|^other$|^mcapa|^analysis(start|stop|end)|^montage|schnarch|ronfle"
    r"|mouvement|bewegung|^mj$|^pwa"
)


@lru_cache(maxsize=4096)
def meaning_of(label: str) -> str | None:
    """Return the stage or the kind of event that a label names, or None if it is unknown."""
    label = label[:200].partition("@@")[0]
    if label.strip() == "?":
        return "unknown"
    plain = unicodedata.normalize("NFKD", _DURATION.sub("", label.split("|")[0])).casefold()
    plain = _MEASUREMENT.sub("", re.sub(r"[\u0300-\u036f]", "", plain))
    # What comes with an event does not change its kind: "Arousal after apnea" is an arousal.
    main = re.split(r"[\W_](?:with|without|after|post|following|due|from|w/)[\W_]", plain)[0]
    text = re.sub(r"[\W_]", "", main)
    if not text:
        return None
    for stage, pattern in _STAGES.items():
        if re.fullmatch(rf"{_STAGE_PREFIX}({pattern})(sleep|stage)?", text):
            return stage
    kind = _event_kind(text)
    if kind in (None, "other"):
        return "other" if kind or re.search(_FAMILIAR, text) else None
    return kind if _is_from_a_menu(plain, kind) else None


def mentions_breathing(label: str) -> bool:
    """Tell whether a label speaks of an apnea, a hypopnea or a RERA, even in passing."""
    plain = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", label[:200]).casefold())
    return _event_kind(plain) in LABEL_KINDS


def is_qualifier(label: str) -> bool:
    """Tell a label that only says obstructive, central or mixed, and not of what."""
    return label.casefold() in ("obstructive", "central", "mixed")


def duration_in(label: str) -> float:
    """Return the seconds that a label gives as its duration, or 0."""
    match = _DURATION.search(label[:200])
    return float(match[1].replace(",", ".")) if match else 0.0


def _event_kind(text: str) -> str | None:
    if re.search(rf"arousal.*({_APNEA}|hypopn)|({_APNEA}|hypopn\w*?)(related)?arousal$", text):
        return "arousal"
    if re.search(rf"{_APNEA}(or)?hypopn", text):  # One name for both, as in a per-epoch label.
        return "apnea"
    return next((kind for kind, pattern in _EVENTS.items() if re.search(pattern, text)), None)


def _is_from_a_menu(plain: str, kind: str) -> bool:
    if kind in ("arousal", "desaturation"):  # Laboratories add causes of their own.
        plain = _CAUSE.sub("", plain.strip("* "))
    words = re.findall(r"[^\W\d_]{1,40}|\d+", re.sub(r"\bno (desat|arousal)", "", plain))
    return "?" not in plain and all(_MENU_WORD.fullmatch(w) or channel_kind(w) for w in words)
