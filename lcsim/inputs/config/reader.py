"""Reading a config: the file, the overrides, validation, and errors that point at a line."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from lcsim.errors import InputError
from lcsim.inputs.config.mixed_units import check_formulas
from lcsim.inputs.config.overrides import with_overrides, without_numpy
from lcsim.inputs.config.quantities import in_plain_numbers
from lcsim.inputs.config.schema import Config
from lcsim.inputs.config.stand_ins import filled, needed_to_run, stand_ins
from lcsim.inputs.config.tabulated import with_tables
from lcsim.inputs.document import Document, Raw, RawMapping, Reading, fold, read_document
from lcsim.inputs.expressions import Names, parse
from lcsim.inputs.sections.optics import Optics
from lcsim.inputs.sections.signals import Waveform
from lcsim.inputs.sections.values import explain

ConfigSource = str | os.PathLike[str] | Mapping[str, Raw]

_MOST_ERRORS = 6


def load_document(source: ConfigSource, settings: Iterable[str] = ()) -> Document:
    if isinstance(source, Mapping):
        return with_overrides(Document("config", Path.cwd(), without_numpy(source)), settings)
    return with_overrides(read_document(Path(source)), settings)


def load_config(source: ConfigSource, settings: Iterable[str] = ()) -> Config:
    """Read a file or a dict, with `KEY=VALUE` settings applied."""
    return validate(load_document(source, settings))


def validate(document: Document, to_run: bool = True) -> Config:
    """Unless it is `to_run`, it may lack what has no bearing on its initial state and on light."""
    document = in_plain_numbers(with_tables(document))
    context = {"names": (names := _names(document)), "folder": document.folder}
    lacking = stand_ins(document.data)
    try:
        data = document.data if to_run else filled(document.data, lacking)
        config = Config.model_validate(data, context=context)
    except ValidationError as failure:
        problems = [explain(error) for error in failure.errors()]
        messages = [document.message(*problem) for problem in problems[:_MOST_ERRORS]]
        if to_run and all(key in lacking for key, _ in problems):
            messages.append(
                f"A run needs {needed_to_run([*lacking])}. "
                "As it is, 'lcsim optics' and 'lcsim export' take the config's initial state."
            )
        raise InputError("\n".join(messages)) from None
    document.readings.append(Reading("formulas", [], check_formulas(document, names)))
    config._document, config._lacking = document, [*lacking]
    return config


def optics_keys(
    config: Config, source: Path | None, settings: list[str], flags: RawMapping
) -> RawMapping:
    """A run's `optics` section or that of another file, with settings and then flags applied."""
    document = load_document(source) if source else Document("optics", Path.cwd(), config.as_dict())
    for setting in settings:
        if fold(setting.split("=")[0].split(".")[0]) != "optics":
            problem = "only keys of optics can change here, such as optics.na."
            raise InputError(f"--set {setting}: {problem}")
    document = with_overrides(document, settings)
    if source and "optics" not in map(fold, document.data):
        raise InputError(f"{source} has no 'optics' section. Add one.")
    section = _validated_optics(document, {}).model_dump(exclude_none=False)
    return section | {key: value for key, value in flags.items() if value is not None}


def optics_with(config: Config, keys: RawMapping) -> Optics:
    return _validated_optics(Document("", Path.cwd(), config.as_dict()), keys)


def _validated_optics(document: Document, keys: RawMapping) -> Optics:
    data = {fold(name): section for name, section in document.data.items()}
    if keys:
        data["optics"] = {**(data.get("optics") or {}), **without_numpy(keys)}
    document = in_plain_numbers(with_tables(replace(document, data=data)))
    context = {"names": _names(document)}
    try:
        return Optics.model_validate(document.data.get("optics") or {}, context=context)
    except ValidationError as failure:
        key, problem = explain(failure.errors()[0])
        raise document.error(("optics", *key), problem) from None


def _names(document: Document) -> Names:
    """Constants and the substance's own numbers can be named in any value, as in L1/20."""
    sections = {fold(k): v for k, v in document.data.items() if isinstance(v, dict)}
    keys = {
        name: (section, name)
        for section in ("material", "parameters", "constants")
        for name, value in sections.get(section, {}).items()
        if isinstance(value, str | int | float) and fold(name) != "name"
    }
    definitions = {name: sections[section][name] for section, name in keys.values()}
    for name, (section, _) in keys.items():
        if section == "parameters" and fold(name) == "l1":
            definitions = {"L": definitions[name], "L1": definitions[name]} | definitions
    names = Names(definitions)
    # A broken constant is reported where it is defined, not at each use.
    for name, (section, _) in keys.items():
        if section == "constants":
            try:
                parse(str(definitions[name]), names)
            except ValueError as error:
                raise document.error(keys[name], str(error)) from None
    return names


def json_schema() -> RawMapping:
    schema = Config.model_json_schema()
    material = schema["$defs"]["Material"]
    material["anyOf"] = [{"required": ["name"]}, {"required": material.pop("required")}]
    schema["$defs"]["Waveform"] = Waveform.model_json_schema()
    for section, key in (("Mesh", "adapt"), ("Optics", "mirror")):
        schema["$defs"][section]["properties"][key]["anyOf"].append({"type": "boolean"})
    schema["properties"]["flow"]["anyOf"].append({"type": "boolean"})
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return header | schema | {"title": "lcsim config", "patternProperties": {"^x-": {}}}
