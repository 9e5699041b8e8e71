"""The child process that calls Gmsh: worker.py mesh|read FROM TO.

A script may end the process, start threads or crash it, none of which may touch a simulation.
"""

import base64
import ctypes
import io
import os
import pickle
import runpy
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

# The parent looks for these in what is printed.
COMPLAINT, ABSENT, SAVED = "lcsim-complaint: ", "lcsim-absent: ", "lcsim-saved"
CAD_START, CAD_END = b"$LcsimCad\n", b"$EndLcsimCad\n"


def _exit(message: str = "") -> NoReturn:
    print(message, flush=True)
    os._exit(bool(message))


def _checked(action: Callable[[], object]) -> None:
    errors = []
    try:
        action()
    except Exception as error:  # the only type that Gmsh raises
        errors.append(str(error))
    logged = [line for line in gmsh.logger.get() if line.startswith("Error")]
    if errors := logged + errors:
        _exit(COMPLAINT + errors[0].removeprefix("Error: "))


def _append_cad(target: Path) -> None:
    import numpy as np

    arrays = runpy.run_path(str(Path(__file__).with_name("cad_worker.py")))["sampled"]()
    np.savez_compressed(packed := io.BytesIO(), **arrays)
    section = CAD_START + base64.encodebytes(packed.getvalue()) + CAD_END
    (whole := target.with_suffix(".whole")).write_bytes(target.read_bytes() + section)
    whole.replace(target)


def _save(target: str, has_exited: bool) -> NoReturn:
    model = gmsh.model
    if has_exited:  # or else the parser has done this at the end of the script
        _checked(model.occ.synchronize)
        _checked(model.geo.synchronize)
    top = model.getDimension()
    if not has_exited:
        _checked(lambda: model.mesh.generate(3))
    elif top > 0 and not len(model.mesh.getElementTypes(top)):
        # In the midst of a script, only a script may mesh.
        (order := Path(target).with_suffix(".geo")).write_text("Mesh 3;\n")
        _checked(lambda: gmsh.parser.parse(str(order)))
    if not model.getPhysicalGroups(max(top, 0)):  # Gmsh would save the boundaries alone
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    if model.getNumberOfPartitions():
        _checked(model.mesh.unpartition)
    for name, value in {"MshFileVersion": 4.1, "Binary": 1, "SaveParametric": 0}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    _checked(lambda: gmsh.write(target))
    # Should Gmsh fail or crash from here on, the mesh serves as a bare one.
    print(SAVED, flush=True)
    if top > 1:
        with suppress(Exception):
            _append_cad(Path(target))
    _exit()


def mesh(script: str, target: str) -> None:
    # 'Exit' calls C's exit(), from the script or from a file that it includes. The model is
    # still whole when the last handler to be registered runs.
    handler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: _save(target, has_exited=True))
    getattr(ctypes.CDLL(None), "__cxa_atexit")(handler, None, None)  # noqa: B009
    _checked(lambda: gmsh.open(script))
    _save(target, has_exited=False)


def read(source: str, target: str) -> None:
    """Pickles the nodes' tags and places, and each block of cells with its groups."""
    _checked(lambda: gmsh.open(source))
    model, blocks = gmsh.model, []
    for dimension, entity in model.getEntities():
        numbers = [abs(int(n)) for n in model.getPhysicalGroupsForEntity(dimension, entity)]
        kinds, _, nodes = model.mesh.getElements(dimension, entity)
        for kind, tags in zip(kinds, nodes, strict=True):
            name, _, _, size, *_ = model.mesh.getElementProperties(kind)
            blocks.append((name, tags.reshape(-1, size), numbers))
    tags, coordinates, _ = model.mesh.getNodes()
    Path(target).write_bytes(pickle.dumps((tags, coordinates.reshape(-1, 3), blocks)))
    _exit()


if __name__ == "__main__":
    try:
        import gmsh
    except (ImportError, OSError) as error:
        _exit(f"{ABSENT}{error}")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.AbortOnError", 0)
    gmsh.logger.start()
    {"mesh": mesh, "read": read}[sys.argv[1]](*sys.argv[2:])
