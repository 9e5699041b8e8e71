"""Solver presets, and the user's `petsc_options` on top of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from lcsim.inputs.method import BLOCK_PREFIXES, Method, PetscOptions
from lcsim.numerics.fem.runtime import PETSc

_serial = count()
# The user's options that PETSc has read, in any solver of this process.
_used: set[str] = set()


def _user_options(method: Method, prefix: str = "") -> PetscOptions:
    """Those for one block, without its prefix, or else those for Newton's method."""
    options = method.petsc_options
    if prefix:
        return {k.removeprefix(prefix): v for k, v in options.items() if k.startswith(prefix)}
    return {k: v for k, v in options.items() if not k.startswith(BLOCK_PREFIXES)}


class Options:
    """The settings of one PETSc solver. They are in PETSc's database only while it is at work."""

    def __init__(self, method: Method, preset: PetscOptions, block: str = "") -> None:
        self.method, self.block, self.own = method, block, _user_options(method, block)
        self.preset, self.prefix = preset, f"lcsim{next(_serial)}_"
        self.values = {self.prefix + name: value for name, value in {**preset, **self.own}.items()}

    @contextmanager
    def active(self) -> Iterator[None]:
        database = PETSc.Options()
        for name, value in self.values.items():
            database[name] = value
        try:
            yield
        except PETSc.Error as error:
            if not self.own:
                raise
            lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
            reason = " ".join(line for line in lines if "() at " not in line)
            problem = f"PETSc refuses these options: {reason or error}. Correct or remove them"
            raise self.method.document.error(("solver", "petsc_options"), problem) from None
        finally:
            read = (name for name in self.own if database.used(self.prefix + name))
            _used.update(self.block + name for name in read)
            for name in self.values:
                del database[name]


def unused_options(method: Method) -> list[str]:
    return [name for name in method.petsc_options if name not in _used]
