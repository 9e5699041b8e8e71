"""The failures that a user can act on. Each carries the exit status of the command."""

import difflib
import re
from collections.abc import Iterable


class LcsimError(Exception):
    """A failure whose message says everything: the CLI prints no traceback for it."""

    exit_status = 1


class InputError(LcsimError):
    """A config, flag, mesh or results folder that cannot be used."""

    exit_status = 2


class StorageError(InputError):
    """The results cannot be written: a full disk or a read-only folder."""


class CompilerError(InputError):
    """The kernels do not compile on this machine."""


class SolverError(LcsimError):
    """The simulation cannot go on. The results so far are kept."""

    exit_status = 3


class Stopped(LcsimError):
    """A signal or the wall time ended the work early. It can be resumed."""

    exit_status = 75


def _may_be_a_slip(word: str, name: str) -> bool:
    """gamma2, max_size and wavelength_nm mean other things than gamma1, min_size and wavelength."""
    typed, own = (re.findall(r"\d|^min|^max", each) for each in (word, name))
    return abs(len(word) - len(name)) <= 2 and typed in ([], own)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the known name that it is a slip for, or else all of them."""
    by_lower_case, word = {name.lower(): name for name in known}, word.lower()
    alike = [name for name in by_lower_case if _may_be_a_slip(word, name)]
    close = difflib.get_close_matches(word, alike, n=1, cutoff=0.75)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values()) or '(none)'}."
