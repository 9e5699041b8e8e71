"""What the lines around a table say of the measurement: the area, the light, the cell's gap."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from lcsim.inputs.tables import name_and_unit
from lcsim.inputs.units import factor, is_of_kind

_NUMBER = r"[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?"
_LENGTH = r"[a-zµμ]{1,2}(?![a-z])|microns?"
_AREA = re.compile(
    r"(?P<kind>[^\W\d]+[ _])?area(?![a-z])(?P<rest>.*?)(?=[^\W\d]*[ _]?area|$)", re.I
)
_OF_ELECTRODES = r"(electrodes?|active|ito|pixel|cell|sample|effective|overlap|the|with|an)?[ _]?"
_SIZE = re.compile(
    rf"(?P<first>{_NUMBER})[,;\s]*(?P<own>{_LENGTH})??\s*"
    rf"(?:[x×*]\s*(?P<second>{_NUMBER})[,;\s]*)?(?P<unit>[a-zµμ]+(?:\^?[2²])?)?(?![\w^])(?![.,]?\d|\s*[x×*]|[,;\s]*[a-zµμ]+\^?[2²])",
    re.I,
)
_SQUARED = re.compile(r"[0-9][,;\s]*[cmuµμ]?m\^?[2²]", re.I)
_WAVELENGTH = r"wavelength|lambda|λ"
_GAP = r"(?:cell[ _])?gap|(?:cell|lc)[ _]thickness|^thickness|\bd(?=\s*=)"


class Stated(NamedTuple):
    title: str
    # In SI. None if it cannot be read.
    value: float | None


def _number(text: str) -> float | None:
    is_ambiguous = re.fullmatch(r"[1-9]\d{0,2},\d{3}", text)
    return None if is_ambiguous else float(text.replace(",", "."))


def _area(rest: str) -> float | None:
    start = re.search(r"(?<![\w^])[.]?[0-9]", rest)
    size = _SIZE.match(rest, start.start()) if start else None
    if not (start and size) or (first := _number(size["first"])) is None:
        return None
    before = rest[: start.start()].strip(":=,; ")
    unit = (size["unit"] or name_and_unit(f"area {before}")[1]).lower()
    if (second := _number(size["second"] or "1")) is None:
        return None
    if size["second"] and is_of_kind(unit, "m") and is_of_kind(size["own"] or unit, "m"):
        return first * factor(size["own"] or unit, "m") * second * factor(unit, "m")
    is_area = is_of_kind(unit, "m^2") and not size["own"]
    return first * second * factor(unit, "m^2") if is_area else None


def _named_areas(title: str) -> Iterator[Stated]:
    for found in (each for each in _AREA.finditer(title) if re.search("[0-9]", each["rest"])):
        is_theirs = re.fullmatch(_OF_ELECTRODES, found["kind"] or "", re.I)
        yield Stated(title, _area(found["rest"]) if is_theirs else None)


def areas(titles: list[str]) -> list[Stated]:
    """Those that are not plainly the electrodes' have no value."""
    found = []
    for title in titles:
        named = [*_named_areas(re.sub(r"\bA(?=\s*=)", "area", title))]
        found += named + [Stated(title, None)] * (len(_SQUARED.findall(title)) - len(named))
    return found


def _lengths(titles: list[str], name: str) -> Iterator[Stated]:
    pattern = (
        rf"(?:{name})\s*(?:[(\[](?P<before>{_LENGTH})[)\]])?[\s:=,;]*(?:of\s)?"
        rf"(?P<number>{_NUMBER})[,;\s]*(?P<after>{_LENGTH})?"
    )
    for title in titles:
        for found in re.finditer(pattern, title, re.I):
            unit, number = (
                (found["before"] or found["after"] or "").lower(),
                _number(found["number"]),
            )
            if number and is_of_kind(unit, "m"):
                yield Stated(title, float(f"{number * factor(unit, 'm'):.12g}"))


def wavelengths(titles: list[str]) -> list[Stated]:
    return [*_lengths(titles, _WAVELENGTH)]


def lengths_of_light(titles: list[str]) -> list[Stated]:
    """Nanometres in the range of light, as in 'HeNe, 633 nm', unless they are a film's."""
    films = re.compile(f"{_GAP}|thick|film|layer|pitch|retard", re.I)
    found = _lengths([t for t in titles if "nm" in t and not films.search(t)], r"(?<![\w.,])")
    return [each for each in found if 3.5e-7 < (each.value or 0) < 1.7e-6]


def gaps(titles: list[str]) -> list[Stated]:
    return [*_lengths(titles, _GAP)]
