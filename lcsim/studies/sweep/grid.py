"""The points of a sweep: from `--vary` to a config and a folder name for each."""

import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from lcsim.errors import InputError
from lcsim.inputs.config.overrides import with_overrides
from lcsim.inputs.config.reader import validate
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Document, Raw, fold
from lcsim.inputs.expressions import parse
from lcsim.simulation.invocation import as_list

MAX_POINTS = 10_000
# The config says later whether it is a unit, and of the right kind.
_WITH_UNIT = re.compile(r"([-+−]?[\d.]+(?:[eE][-+]?\d+)?)\s*((?![eE][-+−]?\d)[a-zA-Zµμ°].*)")


@dataclass(frozen=True)
class Point:
    name: str
    values: dict[str, str]
    settings: list[str]


def _split(text: str) -> list[str]:
    """At the commas outside brackets, so that a value may be a list or a function call."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def values_of(key: str, text: str) -> list[str]:
    """Values and ranges, with commas between."""
    parts = _split(text)
    if not all(parts):
        raise InputError(f"--vary {key}: '{text}' has an empty value. Write V1,V2,...")
    is_range = [":" in part and not part.startswith(("{", "[", "'", '"')) for part in parts]
    return [
        v
        for part, ranged in zip(parts, is_range, strict=True)
        for v in (_range(key, part) if ranged else [part])
    ]


def _without_unit(key: str, text: str) -> tuple[list[str], str]:
    """The numbers of a range, and the suffix that each of its values gets."""
    parts = [part.strip() for part in text.split(":")]
    found = [_WITH_UNIT.fullmatch(part) for part in parts]
    if not any(found):
        return parts, ""
    pairs = list(zip(parts, found, strict=True))
    units = {match[2] if match else "" for part, match in pairs if part != "0"}
    if len(units) > 1:
        raise InputError(
            f"--vary {key}: write all of '{text}' in one unit, each number with it, "
            "as in 5ms:20ms:5ms."
        )
    return [match[1] if match else part for part, match in pairs], f" {units.pop()}"


def _range(key: str, text: str) -> list[str]:
    """START:STOP:STEP, with STOP included."""
    numbers, unit = _without_unit(key, text)
    try:
        start, stop, step = (float(parse(part).operation) for part in numbers)
        count = math.floor((stop - start) / step + 1e-9) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        count = 0
    if not 0 < count <= MAX_POINTS:
        raise InputError(
            f"--vary {key}: '{text}' is no range of 1 to {MAX_POINTS} values. "
            "Write START:STOP:STEP, as in 2:15:0.5 or 15:2:-1, with no decimal comma."
        )
    digits = 12 - math.floor(math.log10(abs(step)))
    return [f"{round(start + i * step, digits) + 0.0:.12g}{unit}" for i in range(count)]


def _folder_name(values: dict[str, str]) -> str:
    """Named by its values, so that a finer or longer sweep finds the points that it shares."""
    name = ",".join(f"{key}={value}" for key, value in values.items())
    safe = re.sub(r"[^A-Za-z0-9_.,=+-]", "_", name)[:120]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def spelt(vary: Mapping[str, Iterable[Raw]]) -> Iterator[str]:
    """Python values by key, as `--vary` takes them."""
    for key, values in vary.items():
        yield f"{key}={','.join(as_list(values))}"


def _varied(document: Document, flags: list[str]) -> dict[str, list[str]]:
    varied: dict[str, list[str]] = {}
    for flag in flags:
        key, equals, text = (part.strip() for part in flag.partition("="))
        if not equals or fold(key) in map(fold, varied):
            raise InputError(
                f"--vary {flag}: write KEY=START:STOP:STEP or KEY=V1,V2,..., once for a key."
            )
        varied[key] = values_of(key, text)
    if not varied and (study := validate(document).sweep) and study.vary:
        return _varied(document, [*spelt(study.vary)])
    if not varied:
        raise document.error(
            ("sweep", "vary"), "is missing. Give --vary KEY=START:STOP:STEP, with a dotted key"
        )
    return varied


def points(document: Document, flags: list[str], folder: Path, continuation: bool) -> list[Point]:
    """The last key varies fastest; continuation runs along it."""
    varied = _varied(document, flags)
    if math.prod(map(len, varied.values())) > MAX_POINTS:
        raise InputError(f"the sweep has over {MAX_POINTS} points. Vary fewer keys or values.")
    found: list[Point] = []
    visits: Counter[str] = Counter()
    for choice in product(*varied.values()):
        values = dict(zip(varied, choice, strict=True))
        settings = [f"{key}={value}" for key, value in values.items()]
        if continuation and len(found) % len(list(varied.values())[-1]):
            source = json.dumps(str(folder.resolve() / found[-1].name), ensure_ascii=False)
            settings.append(f"initial.from={source}")
        visits[name := _folder_name(values)] += 1
        found.append(Point(name + f"-visit{visits[name]}" * (visits[name] > 1), values, settings))
    return found


def config_of(document: Document, point: Point) -> Config:
    return validate(with_overrides(document, point.settings))
