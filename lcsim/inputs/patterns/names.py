"""What the name of a column or an array means, by convention or as the key `columns` declares."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lcsim.errors import suggestion
from lcsim.inputs.patterns.content import Column, Hints, listed
from lcsim.tensors import Array

COORDINATES = ("x", "y", "z")
COMPONENTS = ("nx", "ny", "nz")
ANGLES = ("tilt", "zenith", "twist")
ENTRIES = tuple(f"Q{i}{j}" for i in "xyz" for j in "xyz")
ORIENTING = ("director", "Q", *COMPONENTS, *ANGLES, *ENTRIES)
_WITH_UNITS = (*COORDINATES, "points", *ANGLES)
MEANINGS = (*COORDINATES, "points", *ORIENTING, "order", "mask", "object", "ignore")

_SYNONYMS = {
    "director": "n directors nfield directorfield easyaxis",
    "Q": "qtensor qfield",
    "tilt": "pretilt elevation",
    "twist": "azimuth azimuthal",
    "order": "s scalarorder orderparameter scalarorderparameter",
    "mask": "domainmask vtkvalidpointmask",
    "points": "coordinates coords xyz",
}
# A bare "mask" does not say which of its values is the liquid crystal.
_KNOWN = {each.lower(): each for each in MEANINGS if each not in ("mask", "object", "ignore")}
_KNOWN |= {name: meaning for meaning, names in _SYNONYMS.items() for name in names.split()}
_PLACE = "pos|position|coord|coords|coordinate|coordinates|point|points"
_SUFFIX = re.compile(
    r"(.+?)(?:[\s_.\-]+(?:in[\s_])?(m|cm|px|pixels?|mrad)"
    r"|[\s_.\-]*(?:in[\s_])?([nuμm]m|microns?|deg(?:rees?)?|rad(?:ians?)?|°))",
    re.IGNORECASE,
)
_OTHER = set(
    re.findall(
        r"\w+",
        """e b h p ex ey ez bx by bz efield bfield hfield field electric magnetic energy density
        potential voltage charge current flux displacement polarisation polarization velocity
        vel flow speed force torque stress strain pressure temperature normal normals gradient
        grad curl tangent tangents rgb color colour colors intensity transmission retardance
        retardation birefringence permittivity thickness biaxiality defect weight quality id ids
        index idx number unnamed row node time t step frame comment remark note notes""",
    )
)
_UNCERTAINTY = {"err", "error", "std", "stdev", "sigma", "uncertainty", "residual"}
_ORIENTATION = {"director", "nematic", "n", "q", "orientation", "angle", "theta", "phi", *ANGLES}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def plain(name: str) -> str:
    """The form in which names are compared: in small letters, without punctuation."""
    text = unicodedata.normalize("NFKC", name).lower().replace("θ", "theta").replace("φ", "phi")
    return re.sub(r"[\s_:.\-\"']", "", text)


def stem(name: str) -> tuple[str, str]:
    """The name without a unit at its end, and that unit."""
    text = re.sub(r"[(\[](.*)[)\]]$", r" \1", unicodedata.normalize("NFKC", name).strip())
    match = _SUFFIX.fullmatch(text)
    name, unit = (match[1], (match[2] or match[3]).lower()) if match else (name, "")
    return re.sub("(?<=.)angle$", "", plain(name)), unit


def is_other_quantity(name: str, is_scalar: bool = False) -> bool:
    """Whether the name is that of something which is no orientation."""
    words = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}
    if is_scalar:  # B is a field, but a column t or p may be a theta or a phi
        words -= {"b", "h", "p", "t"}
    return bool(words & _UNCERTAINTY or words & _OTHER and not words & _ORIENTATION)


def is_time(column: Column) -> bool:
    return bool(re.fullmatch(r"t|time\w*|times|steps?|frames?", plain(column.name)))


def _meaning(name: str, others: set[str]) -> str:
    if name in _KNOWN:
        return _KNOWN[name]
    if match := re.fullmatch(rf"([xyz])(?:{_PLACE})", name):
        return match[1]
    match = re.fullmatch(rf"(n|director|{_PLACE})([xyz0-3])|(q)([xyz0-3]{{2}})", name)
    if not match:
        return ""
    base, indices = match[1] or match[3], match[2] or match[4]
    digits = "012" if any(re.fullmatch(rf"{base}0\d?", other) for other in others) else "123"
    axes = indices.translate(str.maketrans(digits, "xyz"))
    return _KNOWN.get({"n": "n", "director": "n", "q": "q"}.get(base, "") + axes, "")


def _parts(text: str) -> list[str]:
    """'x um tilt rad' has two. Only the first may lack a meaning."""
    parts: list[str] = []
    for word in re.sub(r"[,()\[\]]", " ", text).split():
        meaning = next((each for each in MEANINGS if each.lower() == word.lower()), None)
        meaning = meaning or (_KNOWN.get(word.lower()) if word.lower() != "s" or not parts else "")
        if meaning or not parts:
            parts.append(meaning or word)
        else:
            parts[-1] += f" {word}"
    return parts


def _with_meaning(column: Column, text: str) -> Column:
    meaning, _, unit = text.partition(" ")
    if meaning not in MEANINGS:  # a unit alone
        if column.meaning not in _WITH_UNITS or not stem(f"x {text}")[1]:
            problem = f"'columns' calls '{column.name}' '{text}', which is no meaning"
            raise ValueError(f"{problem}. {suggestion(meaning, MEANINGS).rstrip('.')}")
        meaning, unit = column.meaning, text
    if unit and meaning not in _WITH_UNITS:
        raise ValueError(f"'columns' gives {meaning} the unit '{unit}', and it has none. Remove it")
    own = unit or column.unit
    return replace(column, meaning=meaning, unit=own, is_given=True, is_unit_given=bool(unit))


def as_declared(column: Column, text: str) -> Column:
    if match := re.fullmatch(rf"only\s+({_NUMBER})", text.strip(), re.IGNORECASE):
        return replace(column, only=float(match[1]))
    parts = _parts(text)
    if len(parts) > 1:
        return replace(column, meaning="", parts=tuple(parts), is_given=True)
    return _with_meaning(column, "".join(parts))


def _targets(key: str, columns: list[Column], is_table: bool) -> list[int]:
    """The closest spelling wins, so that 'S' and 's' can be told apart."""
    bare = plain(re.sub(r"[(\[].*", "", key))
    tries = (
        [i for i, each in enumerate(columns) if key in (each.name, each.key)],
        [int(key) - 1] if is_table and key.isdecimal() and 0 < int(key) <= len(columns) else [],
        [i for i, each in enumerate(columns) if plain(key) == plain(each.name)],
        [i for i, each in enumerate(columns) if bare in (plain(each.name), stem(each.name)[0])],
    )
    return next(filter(None, tries), [])


def label(
    arrays: Sequence[tuple[str, str, Array]], hints: Hints, is_table: bool = False
) -> list[Column]:
    """Columns with their meanings, from the name, the unit and the values of each."""
    # A header such as n[0] reaches us as a name and a unit.
    arrays = [
        (f"{name}[{unit}]", "", values)
        if plain(name) in ("n", "director") and unit in tuple("0123xyz")
        else (name, unit, values)
        for name, unit, values in arrays
    ]
    names = [name for name, _, _ in arrays]
    stems = [stem(re.sub(r"\[(\w)\]$", r"\1", name)) for name in names]
    columns, others = [], {base for base, _ in stems}
    for i, ((name, unit, values), (base, suffix)) in enumerate(zip(arrays, stems, strict=True)):
        key, meaning, unit = name, _meaning(base, others), unit * (unit not in ("1", "-"))
        if is_table and (not name or names.count(name) > 1):
            key, name = str(i + 1), f"{name} (column {i + 1})" if name else f"column {i + 1}"
        if suffix and meaning not in _WITH_UNITS:
            meaning = ""
        if suffix and unit and unit_spelt(suffix) != unit_spelt(unit):
            unit = f"{suffix} or {unit}"
        columns.append(Column(name, values, key, meaning, unit or suffix))
    for key, text in hints.columns:
        targets = _targets(key, columns, is_table)
        if not targets and text.lower() != "ignore":  # that may be a column of words
            problem = f"'columns' names '{key}', and the file has {listed(columns)}"
            raise ValueError(f"{problem}. Correct the name")
        for i in targets:
            columns[i] = as_declared(replace(columns[i], key=key), text)
    return columns


def unit_spelt(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).strip()
    spellings = {"um": "um|μm|microns?", "deg": r"deg(rees?)?\.?|°|o", "rad": "rad(ians?)?"}
    spellings |= {"nm": "nm"}
    return next((k for k, v in spellings.items() if re.fullmatch(v, text, re.IGNORECASE)), text)


def in_components(column: Column) -> list[Column]:
    """An array whose components have their own meanings is as many columns."""
    if column.meaning == "points" and column.width <= 3:
        parts = (f"{axis} {column.unit * column.is_unit_given}".strip() for axis in COORDINATES)
        column = replace(column, parts=tuple(parts)[: column.width])
    if not column.parts or column.part is not None:
        return [column]
    if len(column.parts) != column.width:
        raise ValueError(
            f"'columns' gives '{column.name}' {len(column.parts)} meanings, and it has "
            f"{column.width} component(s). Give one for each"
        )
    return [
        replace(
            _with_meaning(column, text),
            name=f"{column.name}[{k}]",
            values=np.asarray(column.values[:, k : k + 1]),
            part=k,
            is_given=column.is_given,
        )
        for k, text in enumerate(column.parts)
    ]


def priority(column: Column) -> int:
    """How likely it holds the orientation: 3 if declared, 2 by its name, 1 if it may, else 0."""
    meanings = {column.meaning, *(part.split()[0] for part in column.parts)}
    if meanings & set(ORIENTING):
        return 3 if column.is_given else 2
    return int(meanings == {""} and not is_other_quantity(column.name))
