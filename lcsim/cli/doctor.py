"""Which parts of the software stack work. Each is tried in its own process: it may crash."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass

_INSTALL = "Run 'make install' in lcsim's checkout, or load your site's Firedrake module."
_FIREDRAKE = "from lcsim.numerics.fem.runtime import MPI, PETSc, fd\n"
# Each part: whether a simulation needs it, code that prints what it finds, and what to do.
_TRIALS = {
    "Firedrake": (
        True,
        _FIREDRAKE + "from lcsim.numerics.fem import verification, releases\n"
        "petsc = '.'.join(map(str, PETSc.Sys.getVersion()))\n"
        "print(releases.installed(), 'on PETSc', petsc, *verification.warnings_about_firedrake())",
        _INSTALL,
    ),
    "MPI": (
        True,
        "from mpi4py import MPI\nprint(MPI.Get_library_version().splitlines()[0].split(',')[0])",
        f"Load the MPI module that Firedrake was built with. Or else: {_INSTALL}",
    ),
    "parallel HDF5": (
        True,
        "import h5py\nassert h5py.get_config().mpi, 'h5py is built without MPI'\n"
        "print('HDF5', h5py.version.hdf5_version)",
        "Checkpoints need it. Rebuild h5py: CC=mpicc HDF5_MPI=ON pip install --force-reinstall "
        "--no-deps --no-binary h5py h5py",
    ),
    "MUMPS": (
        True,
        _FIREDRAKE
        + "assert PETSc.Sys.hasExternalPackage('mumps'), 'PETSc lacks it'\nprint('in PETSc')",
        f"Newton's method needs it. Configure PETSc with MUMPS. Or else: {_INSTALL}",
    ),
    "compiler": (
        True,
        _FIREDRAKE + "from lcsim.numerics.fem.kernels import try_compiler\nprint(try_compiler())",
        "Kernels are compiled at run time, by the C++ compiler that built PETSc. Load its module, "
        "and point FIREDRAKE_CACHE_DIR at a folder that you can write to.",
    ),
    "Gmsh": (
        False,
        "import gmsh\nprint(gmsh.__version__)",
        "Only .geo and .msh 4.1 files need it. pip install gmsh, and on Debian: apt-get install "
        "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1",
    ),
    "MMG": (
        False,
        "import mmgpy\nprint(mmgpy.MMG_VERSION)",
        "Only mesh.adapt needs it, in 2D and 3D. pip install mmgpy",
    ),
}


@dataclass(frozen=True)
class Finding:
    part: str
    needed: bool
    ok: bool
    detail: str
    advice: str


def _attempt(code: str) -> tuple[bool, str]:
    try:
        done = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, timeout=120
        )
    except subprocess.TimeoutExpired:
        return False, "no answer within two minutes"
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines() or ["it crashed"]
    return done.returncode == 0, (
        lines[-1].split(": ", 1)[-1].split(". ")[0] if done.returncode else lines[-1]
    )


def examine() -> list[Finding]:
    findings = [
        Finding(part, needed, *_attempt(code), advice)
        for part, (needed, code, advice) in _TRIALS.items()
    ]
    launcher = shutil.which("mpiexec") or shutil.which("srun")
    advice = "Only parallel runs need it. Load your MPI module, or install openmpi-bin."
    findings.append(
        Finding("MPI launcher", False, bool(launcher), launcher or "no mpiexec or srun", advice)
    )
    threads = os.environ.get("OMP_NUM_THREADS", "1")
    advice = "lcsim uses ranks, and threads only compete with them: export OMP_NUM_THREADS=1"
    return [
        *findings,
        Finding("one thread a rank", False, threads == "1", f"OMP_NUM_THREADS={threads}", advice),
    ]
