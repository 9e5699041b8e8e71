"""Telling what part of a piece of work is done, through loops within loops."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

# Is told the part that is done, from 0 to 1.
Progress = Callable[[float], None]


class Meter:
    def __init__(self, progress: Progress | None = None) -> None:
        self._progress, self._span = progress, (0.0, 1.0)

    def over(self, items: Sequence[T]) -> Iterator[T]:
        """Each item has an equal share of the present span, which inner loops divide again."""
        start, length = whole = self._span
        try:
            for k, item in enumerate(items):
                self._span = start + length * k / len(items), length / len(items)
                yield item
                if self._progress:
                    self._progress(start + length * (k + 1) / len(items))
        finally:
            self._span = whole
