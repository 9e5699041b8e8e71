"""Gmsh's `.geo` scripts. Each is meshed once, since threads or another Gmsh give another mesh."""

import hashlib
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from lcsim.mesh.files.gmsh.msh import call_gmsh
from lcsim.mesh.simplices import Meshed

# The mesh of a script is kept under a digest of the script and of the files that it reads.
KEPT = "geo-" + "[0-9a-f]" * 16 + ".msh"

_COMMENT = re.compile(rb'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.S)
_SHELL_COMMAND = re.compile(rb"\b(\w*SystemCall|System|OnelabRun)\b\s*(\(|\"|Str|Sprintf)")
_READ = re.compile(rb'\b(?:Include|Merge\w*|ShapeFromFile|ListFromFile)\b[^;"]*"([^"]+)"')


def _gather(path: Path, found: dict[Path, bytes], is_script: bool = True) -> None:
    if path in found or not path.is_file():
        return
    found[path] = path.read_bytes()
    _gather(path.with_name(path.name + ".opt"), found)
    if not is_script:
        return
    commands = _COMMENT.sub(rb"\1", found[path])
    if _SHELL_COMMAND.search(commands):
        raise ValueError("it calls the shell. Mesh it with Gmsh yourself, and give the .msh")
    for match in _READ.finditer(commands):
        other = (path.parent / match[1].decode(errors="surrogateescape")).resolve()
        _gather(other, found, match[0].startswith(b"Include") or other.suffix.lower() == ".geo")


def unread_endings(path: Path) -> list[str]:
    """Warnings. Gmsh stops after one statement of a last line that has no line break."""
    files: dict[Path, bytes] = {}
    _gather(path, files)
    last_lines = {file: text.rpartition(b"\n")[2] for file, text in files.items()}
    return [
        f"Gmsh reads only the first statement in the last line of {file.name}, since no line "
        "break follows it. Add one at the end of that file"
        for file, line in last_lines.items()
        if file.suffix.lower() == ".geo" and _COMMENT.sub(b"", line).count(b";") > 1
    ]


@lru_cache(maxsize=4)
def _mesh(path: Path, name: str) -> Meshed:
    with TemporaryDirectory() as scratch:
        return Meshed(name, call_gmsh("mesh", path, Path(scratch) / "mesh.msh"))


def meshed(path: Path, search_path: Iterable[Path]) -> Meshed:
    """The script's mesh, from the first of the folders that has it, or else from Gmsh."""
    files: dict[Path, bytes] = {}
    _gather(path, files)
    name = KEPT  # with the script gone, the mesh that it gave still serves
    if files:
        if b"\0" in files[path][:200]:
            raise ValueError("Gmsh cannot read its encoding. Save it as UTF-8")
        name = f"geo-{hashlib.sha256(b''.join(files.values())).hexdigest()[:16]}.msh"
    for folder in search_path:
        for kept in folder.glob(name):
            return Meshed(kept.name, kept.read_bytes())
    path.open("rb").close()  # for the OSError, if it cannot be read
    return _mesh(path, name)
