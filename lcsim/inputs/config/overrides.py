"""`--set KEY=VALUE`: edits to a config before it is validated."""

import copy
import json
import re
from collections.abc import Iterable, Iterator, Mapping

from lcsim.errors import InputError
from lcsim.inputs.config.quantities import section
from lcsim.inputs.document import Document, Key, Raw, RawMapping, Reading, fold, parse_yaml

_OF_A_FILE = ("file", "unit", "axes", "columns", "sheet")
# Keys that say the same thing in another way: setting one drops the others.
_ALTERNATIVES = {
    "dt": ["steps"],
    "steps": ["dt"],
    "director": ["tilt", "twist", "q", *_OF_A_FILE],
    "tilt": ["director", "q", *_OF_A_FILE],
    "twist": ["director", "q", *_OF_A_FILE],
    "q": ["director", "tilt", "twist", "order", *_OF_A_FILE],
    "file": ["director", "tilt", "twist", "q"],
    "cells": ["size"],
    "size": ["cells"],
}
_SHORTHANDS = dict.fromkeys(("truncation", "scheme", "solver", "anchoring"), "type")
_SHORTHANDS |= {"material": "name", "noise": "amplitude"}


def with_overrides(document: Document, settings: Iterable[str]) -> Document:
    edited = copy.deepcopy(document)
    for setting in settings:
        name, equals, text = setting.partition("=")
        key = tuple(part.strip() for part in name.split("."))
        place = f"--set {setting[:80]}"
        if not equals or not all(key):
            raise InputError(f"{place}: write KEY=VALUE with a dotted key, as in time.dt=0.005.")
        constants = section(edited.data, "constants")
        if isinstance(constants, dict) and len(key) == 1 and key[0] in constants:
            raise InputError(f"{place}: unknown key. Did you mean 'constants.{key[0]}'?")
        path = tuple(map(fold, key))
        edited.places = {k: v for k, v in edited.places.items() if k[: len(path)] != path}
        for length in range(1, len(path) + 1):
            edited.places.setdefault(path[:length], place)
        _assign(edited.data, key, parse_yaml(text, edited, key, place), place)
    if lost := [edited.message(*each) for each in _lost_angles(document.data, edited.data, ())]:
        edited.readings.append(Reading("--set", [], lost))
    return edited


def _spelt_out(name: str, word: Raw, new_key: str) -> RawMapping:
    """The mapping that a lone word stands for, unless the key that is set replaces the word."""
    is_replaced = name == "anchoring" and (
        fold(word) in ("initial", "free")
        or (fold(word) == "homeotropic" and new_key not in ("strength", "order"))
    )
    is_kept = isinstance(word, str | int | float) and name in _SHORTHANDS and not is_replaced
    return {_SHORTHANDS[name]: word} if is_kept else {}


def _lost_angles(before: Raw, after: Raw, key: Key) -> Iterator[tuple[Key, str]]:
    """One angle replaces a director whole, and so sets the other to zero."""
    if not (isinstance(before, dict) and isinstance(after, dict)):
        return
    old, new = ({fold(name): item for name, item in each.items()} for each in (before, after))
    if isinstance(director := old.get("director"), list) and len({"tilt", "twist"} & set(new)) == 1:
        lost, component = ("twist", 1) if "tilt" in new else ("tilt", 2)
        if any(str(each) not in ("0", "0.0") for each in director[component : component + 1]):
            yield key, f"--set replaces its director whole, so the {lost} is 0. Set that too"
    for name in old.keys() & new.keys():
        yield from _lost_angles(old[name], new[name], (*key, name))


def _assign(data: RawMapping, key: tuple[str, ...], value: Raw, place: str) -> None:
    parent: Raw = data
    for part in key[:-1]:
        slot = _slot(parent, part, place)
        child = parent[slot] if isinstance(parent, list) else parent.get(slot)
        if not isinstance(child, dict | list):
            parent[slot] = _spelt_out(fold(part), child, fold(key[-1]))
        parent = parent[slot]
    slot = _slot(parent, key[-1], place)
    if fold(key[0]) == "constants":
        # A misspelt constant would otherwise be accepted, and change nothing.
        if len(key) == 2 and slot not in parent and not _is_mentioned(data, key[1]):
            known = f"Its constants are: {', '.join(parent) or 'none'}."
            raise InputError(f"{place}: the config has no constant '{key[1]}'. {known}")
    elif isinstance(parent, dict) and value is not None and "columns" not in map(fold, key[:-1]):
        for name in [name for name in parent if fold(name) in _ALTERNATIVES.get(fold(key[-1]), [])]:
            del parent[name]
    parent[slot] = value


def _is_mentioned(data: Raw, word: str) -> bool:
    if isinstance(data, dict):
        data = list(data.values())
    if isinstance(data, list):
        return any(_is_mentioned(item, word) for item in data)
    return word.lower() in re.findall(r"\w+", str(data).lower())


def _slot(parent: RawMapping | list[Raw], part: str, place: str) -> Raw:
    if isinstance(parent, dict):
        return part if part in parent else next((k for k in parent if fold(k) == fold(part)), part)
    if not part.isdecimal() or int(part) >= len(parent):
        raise InputError(f"{place}: '{part}' is no list position. Use 0 to {len(parent) - 1}.")
    return int(part)


def without_numpy(value: Raw) -> Raw:
    """A script's arrays and tuples as lists, and its NumPy numbers as Python's."""
    if isinstance(value, Mapping):
        return {without_numpy(key): without_numpy(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    return [*map(without_numpy, value)] if isinstance(value, list | tuple) else value


def as_settings(values: Iterable[str] | Mapping[str, Raw]) -> list[str]:
    """Python values by dotted key, spelt as on the command line."""
    if not isinstance(values, Mapping):
        return list(values)
    pairs = without_numpy(values).items()
    return [f"{k}={json.dumps(v, ensure_ascii=False, default=str)}" for k, v in pairs]
