"""What all readers of mesh files share: strict parsing of numbers and XML, and their messages."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike

from lcsim.encoding import decode
from lcsim.errors import Stopped
from lcsim.tensors import Array


class Refusal(ValueError):
    """A file cannot be used, for a reason that is known, unlike that of a library's ValueError."""


def damaged(fault: str) -> Refusal:
    """Only for a file that breaks the rules of its own format."""
    return Refusal(f"it is damaged: {fault}. Save it again from the program that made it")


def wrong_format(format_name: str, beginning: str) -> Refusal:
    return Refusal(
        f"it is no {format_name} file, which would begin with {beginning}. "
        "Give it the suffix of its own format"
    )


def unknown_cells(kind: str) -> Refusal:
    return Refusal(
        f"it has {kind}, which lcsim does not read. Mesh it with triangles, quadrilaterals, "
        "tetrahedra, hexahedra, prisms or pyramids"
    )


@contextmanager
def read_as(format_name: str) -> Iterator[None]:
    """For the faults that no reader foresaw, whose cause it therefore cannot tell."""
    try:
        yield
    except (Refusal, Stopped):
        raise
    except Exception as error:  # NumPy, HDF5 and zlib each have their own
        raise Refusal(
            f"lcsim cannot read it as {format_name} ({type(error).__name__}: {error!s:.100}). "
            "Save it again from the program that made it, or in another format"
        ) from None


def listed(names: Iterable[object], form: str = "'{}'", most: int = 6) -> str:
    distinct = list(dict.fromkeys(names))
    shown = ", ".join(form.format(name) for name in distinct[:most])
    return shown + f" and {len(distinct) - most} more" * (len(distinct) > most)


def remark(topic: str, names: Sequence[object], form: str = "'{}'", most: int = 6) -> list[str]:
    """The note "topic: names", or no note if there are no names."""
    return [f"{topic}: {listed(names, form, most)}"] if names else []


def shown(word: str | bytes) -> str:
    text = word if isinstance(word, str) else word.decode(errors="replace")
    return repr(text[:40])


def numbers(words: Sequence[str] | Sequence[bytes], dtype: DTypeLike, where: str) -> Array:
    """NumPy's own parser of text would stop in silence at the first word that is no number."""
    is_whole = np.dtype(dtype).kind in "iu"
    wide = float if not is_whole else np.uint64 if np.dtype(dtype) == np.uint64 else np.int64
    try:
        values = np.array(words, dtype=wide)
    except (ValueError, OverflowError):
        for word in words:
            try:
                np.array([word], dtype=wide)
            except (ValueError, OverflowError):
                due = "a whole number" if is_whole else "a number"
                hint = "," in shown(word) and not is_whole
                fault = f"{where} has {shown(word)} where {due} is due"
                raise damaged(fault + ", with a point for its decimals" * hint) from None
        raise
    with np.errstate(over="ignore"):
        return values if is_whole else values.astype(dtype)


def parse_xml(raw: bytes, root: str, format_name: str) -> ElementTree.Element:
    tree = None
    with suppress(ElementTree.ParseError, LookupError, ValueError):
        tree = ElementTree.fromstring(raw)
    if tree is None:
        # An editor may have changed the encoding, and left its declaration.
        text = re.sub(r"\A\s*<\?xml.*?\?>", "", decode(raw), flags=re.S)
        try:
            tree = ElementTree.fromstring(text)
        except ElementTree.ParseError as error:
            if f"<{root}" in text:
                raise damaged(f"its XML is broken or cut short ({error})") from None
    if tree is None or tree.tag != root:
        raise wrong_format(format_name, f"<{root}>")
    return tree
