"""The kinds of value that a config holds, and the base class of its sections."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, ClassVar, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetJsonSchemaHandler,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import CoreSchema, ErrorDetails

from lcsim.errors import suggestion
from lcsim.inputs.document import Document, Key, Raw, RawMapping, fold
from lcsim.inputs.expressions import Expression


class KeyProblem(ValueError):
    """A problem with a key below the section that found it."""

    def __init__(self, key: str | Key, problem: str) -> None:
        super().__init__(problem)
        self.key: Key = (key,) if isinstance(key, str) else key


@contextmanager
def blame(document: Document, *key: str | int) -> Iterator[None]:
    """Give a KeyProblem raised inside its file, line and full key."""
    try:
        yield
    except KeyProblem as problem:
        raise document.error((*key, *problem.key), str(problem)) from None


_PLAIN_WORDS = {
    "missing": "is missing. Add it",
    "dict_type": "expected a mapping of names to values",
    "list_type": "expected a list, such as [1, 0]",
    "bool_parsing": "expected true or false",
    "bool_type": "expected true or false",
    "string_type": "expected a word",
}


def explain(error: ErrorDetails) -> tuple[Key, str]:
    """The key that one of pydantic's errors is about, and the problem in plain words."""
    cause = error.get("ctx", {}).get("error")
    key = (*error["loc"], *(cause.key if isinstance(cause, KeyProblem) else ()))
    return key, str(cause) if cause else _PLAIN_WORDS.get(error["type"], error["msg"])


def to_expression(value: Raw, info: ValidationInfo) -> Expression:
    if isinstance(value, Expression):
        return value
    if value is None or value == "":
        raise ValueError("the value is missing. Give a number")
    if isinstance(value, list | dict):
        raise ValueError("expected one number or expression, not a list or mapping")
    return Expression.of(value, (info.context or {}).get("names"))


def dump_expression(expression: Expression, info: SerializationInfo) -> float | str:
    """With the context "meaning", spelling and the names of constants leave no trace."""
    if expression.constant is not None:
        return expression.constant
    return str(expression.term) if info.context == "meaning" else expression.text


def to_number(value: Raw, info: ValidationInfo) -> float:
    number = to_expression(value, info).constant
    if number is None:
        raise ValueError("this is one number, and cannot depend on x, y, z or t")
    return number


def _to_integer(value: Raw, info: ValidationInfo) -> int:
    number = to_number(value, info)
    if abs(number - round(number)) > 1e-9:
        raise ValueError(f"is a count, and {number:.12g} is not a whole number. Give the count")
    if abs(number) > 1e15:
        raise ValueError(f"{number:g} is too large. Stay below 1e15")
    return round(number)


def _positive(number: float) -> float:
    if number <= 0:
        raise ValueError(f"must be positive, but is {number:g}")
    return number


def _not_negative(number: float) -> float:
    if number < 0:
        raise ValueError(f"must be zero or more, but is {number:g}")
    return number


def _to_path(value: Raw, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError("expected the path of a file or folder")
    return found_path(value, (info.context or {}).get("folder", Path()))


def found_path(given: str | Path, folder: Path) -> Path:
    """`folder` is the config's."""
    path = Path(given).expanduser()
    beside_config = folder / path
    # A path typed after --set is more naturally meant from the working folder.
    return (path if path.exists() and not beside_config.exists() else beside_config).resolve()


def _static(expression: Expression) -> Expression:
    if expression.varies_in_time:
        fix = "To switch an electrode, schedule its potential"
        raise ValueError(f"a place cannot depend on t. {fix}")
    return expression


def as_list(value: Raw) -> Raw:
    return value if isinstance(value, list | tuple | dict) else [value]


_NUMERIC = WithJsonSchema({"type": ["number", "string"]})
Number = Annotated[float, BeforeValidator(to_number), _NUMERIC]
Positive = Annotated[Number, AfterValidator(_positive), _NUMERIC]
NotNegative = Annotated[Number, AfterValidator(_not_negative), _NUMERIC]
Integer = Annotated[int, BeforeValidator(_to_integer), _NUMERIC]
Count = Annotated[Integer, AfterValidator(_positive), _NUMERIC]
CountOrZero = Annotated[Integer, AfterValidator(_not_negative), _NUMERIC]
Formula = Annotated[
    Expression, PlainValidator(to_expression), PlainSerializer(dump_expression), _NUMERIC
]
StaticFormula = Annotated[Formula, AfterValidator(_static), _NUMERIC]
FilePath = Annotated[Path, BeforeValidator(_to_path)]


def list_of(item: RawMapping) -> WithJsonSchema:
    """The JSON Schema of a list for which a single item may stand."""
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item}]})


Point = Annotated[list[Number], BeforeValidator(as_list), list_of({"type": ["number", "string"]})]


_RMS_OR_PEAK_TO_PEAK = r"(amplitude_?|v_?)?(rms|pp)(_?amplitude)?"
_ABSORPTION = r"(kappa|alpha|absor[bp]\w+|extinction)(_?[eo])?|k_?(par|perp)\w*|n_?[eo]_imag|dye"
_UNIT_OF_LENGTH = r"[a-zµμå]?m|microns?|micromet\w+"
# Words that look like a known one, and mean something else: that known word, and what to write.
_FALSE_FRIENDS = [
    (r"(d|delta)_?eps\w*|eps(ilon)?_?(a|aniso\w*)", "eps_par", "Give eps_par and eps_perp"),
    (r"eps\w*_perp\w+|epsilon_perp", "eps_perp", "Did you mean 'eps_perp'?"),
    (r"(d|delta)_?n", "n_e", "Give n_o and n_e"),
    (_ABSORPTION, "k_e", "Give k_e and k_o, the k of n + ik along and across the director"),
    (r"azimuth(\w*_angle)?", "azimuthal", "The angle about z is 'twist'; 'azimuthal' is a W"),
    (r"polar_angle", "tilt", "The angle out of the x–y plane is 'tilt': 90° less that from z"),
    (_RMS_OR_PEAK_TO_PEAK, "amplitude", "Convert it to the peak 'amplitude'"),
    (r"(angular|circular)_frequency", "frequency", "Give 'frequency', which is that over 2π"),
    (r"(time_?)?step", "dt", "The length of a step is 'dt', and their number 'steps'"),
    (r"cos(ine)?", "sine", "Write 'sine', and add 90 to its phase"),
    (r"planar|homogen\w+", "degenerate_planar", "For a rubbed plate, write {twist: 0, tilt: 0}"),
    (r"[xyz][xyz, ]+", "x", "List the directions, as in [x, y]"),
    (_UNIT_OF_LENGTH, "um", "Give the lengths in m, mm, um or nm, and name that"),
]


def _hint(word: str, known: list[str]) -> str:
    for pattern, friend, hint in _FALSE_FRIENDS:
        if friend in known and re.fullmatch(pattern, fold(word)):
            return hint
    return suggestion(word, known)


def _choices(annotation: object) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _choose(key: str, value: Raw, choices: list[str]) -> Raw:
    if isinstance(value, list):
        return [_choose(key, item, choices) for item in value]
    for choice in choices:
        if choice.lower() == str(value).lower().replace("-", "_").replace(" ", "_"):
            return choice
    raise KeyProblem(key, f"unknown choice '{value}'. {_hint(str(value), choices)}")


class Section(BaseModel):
    """A mapping with known keys, in any letter case. A null value counts as absent."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, defer_build=True)

    # The key that a lone value stands for, as in `truncation: none`.
    shorthand: ClassVar[str | None] = None

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        """A section's own rewriting of its raw content."""
        return data

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: Raw) -> Raw:
        if isinstance(data, cls):
            return data
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        if cls.shorthand and not isinstance(data, dict | list):
            data = {cls.shorthand: data}
        if not isinstance(data, dict):
            raise ValueError(f"expected a mapping, with keys from: {', '.join(fields)}")
        spellings = {fold(name): name for name in fields}
        matched = {}
        for key, value in cls.prepare(data).items():
            name = spellings.get(fold(key))
            if name is None:
                raise KeyProblem(key, _unknown_key(key, list(fields)))
            if value is not None:
                choices = _choices(fields[name].annotation)
                matched[name] = _choose(key, value, choices) if choices else value
        return matched

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core: CoreSchema, handler: GetJsonSchemaHandler
    ) -> RawMapping:
        schema = handler(core)
        if cls.shorthand:
            handler.resolve_ref_schema(schema)["type"] = ["object", "string", "number", "boolean"]
        return schema


def _unknown_key(key: str, known: list[str]) -> str:
    if ":" in key or "=" in key:
        return "unknown key. Write 'key: value', with a space after the colon"
    return f"unknown key. {_hint(key, known)}"
