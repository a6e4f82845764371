"""What a heading says of its column: a part of a date, a quantity, a unit."""

import functools
import re
import unicodedata

from headrace_plugins.models.files.text import fold

FLOW_UNITS = {
    "m3/s": ("m3s", "m3sec", "m3s1", "cumecs", "cumec", "cms", "cubicmetrespersecond", "cubicmeterspersecond"),
    "L/s": ("ls", "lsec", "lps", "ls1", "litrespersecond", "literspersecond"),
    "cfs": ("cfs", "ft3s", "ft3sec", "cusecs", "cubicfeetasecond", "cubicfeetpersecond"),
    "hm3": ("hm3", "mcm", "mm3", "millionm3", "miom3"),
}
# Water, but in a unit that needs `scale`.
_OTHER_FLOW_UNITS = "m3h m3d m3day m3j m3 mld mlday ml gl mgd kcfs acft acrefeet taf mmd mmday mmj lskm2 dam3 gwh"
_NOT_FLOW_UNITS = "m cm mm ft feet masl mngf mnn mum ngf degc mw mwh kw"
_UNITS = {spelling: unit for unit, spellings in FLOW_UNITS.items() for spelling in spellings}

_PARTS = {
    "year": "year yr yyyy annee an ano anno jahr",
    "water year": "wateryear wy hydrologicalyear hydroyear anneehydrologique anohidrologico hydrologischesjahr",
    "month": "month mon mo mois mes mese monat monthnu",
    "week": "week wk semaine semana settimana woche kw",
    "day": "day jour dia giorno tag",
    "hour": "hour hr heure hora ora stunde he hourending hourbeginning hourofday period settlementperiod tradingperiod",
}
_WORDS = {
    "date": "date datetime timestamp time day month week period mtu jour mois fecha data datum zeit dia mes dato",
    "end": "end ending to until fin bis ende hasta ate updated modified published validated created issued exported",
    "flow": "flow flows inflow inflows discharge streamflow runoff q qm qmj debit debits apport apports vazao caudal "
    "abfluss durchfluss zufluss portata afluencia",
    "price": "price prices prix preco precio prezzo preis pld lmp rrp spot",
    "value": "value valeur valor valore wert",
    "other": "level stage height elevation depth head h cote niveau hauteur nivel cota pegel wasserstand livello "
    "temp temperature rain rainfall precipitation pluie snow storage outflow release spill turbined "
    "flag quality status statut qualification code cd id no number index count min max minimum maximum",
}
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_USGS_DISCHARGE = re.compile(r"00060(_\d+)?$")


def words(title: str) -> list[str]:
    """In lower case and without accents, leaving out what is in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub(" ", title))
    return [fold(word) for word in re.findall(r"[^\W_]+", unicodedata.normalize("NFC", spaced))]


def date_part(title: str) -> str | None:
    """Which part of a date the title names, such as "year"."""
    return next((part for part, known in _PARTS.items() if "".join(words(title)) in known.split()), None)


def mentions(title: str, topic: str) -> bool:
    return not set(words(title)).isdisjoint(_WORDS[topic].split())


def bracketed_unit(title: str) -> str | None:
    found = (_as_unit(re.sub(r"^(en|in|em) ", "", inside)) for inside in _BRACKETS.findall(title))
    return next(filter(None, found), None)


def _as_unit(text: str) -> str | None:
    """One of `FLOW_UNITS`, or another known unit as it is written."""
    known = fold(text) in _OTHER_FLOW_UNITS.split() + _NOT_FLOW_UNITS.split()
    return _UNITS.get(fold(text)) or (text if known else None)


@functools.lru_cache(maxsize=10_000)
def unit_of(title: str) -> str | None:
    """In brackets, as the whole title, or at its end."""
    endings = [title[found.end() :] for found in re.finditer(r"[ _,]+", title)]
    at_end = next((_UNITS[fold(ending)] for ending in endings if fold(ending) in _UNITS), None)
    return bracketed_unit(title) or _as_unit(title) or at_end


def names_a_measure(title: str) -> bool:
    return bool(unit_of(title)) or any(mentions(title, topic) for topic in ("flow", "price", "value", "other"))


def holds(titles: list[str], kind: str) -> bool | None:
    """Whether a column under these titles holds a "flow" or a "price"; None if they do not say."""
    units = {fold(unit) for unit in map(unit_of, titles) if unit}
    if any(mentions(title, "other") for title in titles) or (kind == "flow" and units & set(_NOT_FLOW_UNITS.split())):
        return False
    named = any(mentions(title, kind) or (kind == "flow" and _USGS_DISCHARGE.search(title)) for title in titles)
    return True if named or (kind == "flow" and units) else None


@functools.lru_cache(maxsize=10_000)
def subject(title: str) -> str:
    """Whose flow it is: the title without its unit and words such as "flow"."""
    kept = [word for word in words(title) if word not in _WORDS["flow"].split()]
    unit_from = next((k for k in range(1, len(kept)) if "".join(kept[k:]) in _UNITS), len(kept))
    return "".join(kept[:unit_from])
