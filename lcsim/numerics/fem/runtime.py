"""Starting Firedrake. Every module that needs it gets it from here."""

import gc
import sys

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.numerics.fem import caches, releases

parallel.use_one_thread()
releases.refuse_if_too_old(releases.installed())
caches.choose_folders()
# PETSc would take our flags for its own.
_arguments, sys.argv = sys.argv, sys.argv[:1]
# The import makes a great many lasting objects. Sweeping them for garbage would add a second.
_was_collecting = gc.isenabled()
gc.disable()
try:
    import firedrake as fd
    from firedrake.petsc import PETSc
    from mpi4py import MPI
except ImportError as error:
    raise InputError(
        f"simulating needs Firedrake, which does not load here ({error}). "
        "Run 'make install' in lcsim's checkout, or activate a Firedrake environment; "
        "'lcsim doctor' says more."
    ) from None
finally:
    sys.argv = _arguments
    gc.freeze()
    if _was_collecting:
        gc.enable()

HAS_SMALL_INDICES = PETSc.IntType().itemsize == 4

__all__ = ["HAS_SMALL_INDICES", "MPI", "PETSc", "fd"]
