"""The releases of Firedrake that lcsim stands on. Importing this does not start Firedrake."""

import re
from importlib import metadata

from lcsim.errors import InputError

# Years and months, oldest first. scripts/constraints*.txt pin one version of each.
TESTED = ((2026, 4), (2026, 10))


def installed() -> str:
    try:
        return metadata.version("firedrake")
    except metadata.PackageNotFoundError:
        return "of unknown version"


def _release(version: str) -> tuple[int, ...] | None:
    found = re.match(r"(\d+)\.(\d+)", version)
    return tuple(map(int, found.groups())) if found else None


def tested_releases() -> str:
    return " and ".join(f"{year}.{month}" for year, month in TESTED)


def is_tested(version: str) -> bool:
    return _release(version) in TESTED and "dev" not in version


def refuse_if_too_old(version: str) -> None:
    if (_release(version) or TESTED[0]) < TESTED[0]:
        raise InputError(
            f"Firedrake {version} is too old: lcsim supports {tested_releases()}. Load a newer "
            "one, or, with none active, run 'make install' in a fresh checkout to build one."
        )
