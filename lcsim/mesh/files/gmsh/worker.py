"""The child process that calls Gmsh: worker.py mesh|read FROM TO.

A script may end the process, start threads or crash it, none of which may touch a simulation.
"""

import ctypes
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

# The parent looks for these in what is printed.
COMPLAINT, ABSENT = "lcsim-complaint: ", "lcsim-absent: "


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
