"""Gmsh's `.msh` files, with every physical group, also those that overlap."""

import pickle
import re
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from lcsim import parallel
from lcsim.encoding import decode
from lcsim.errors import Stopped
from lcsim.mesh.files.content import Content
from lcsim.mesh.files.gmsh import worker
from lcsim.mesh.files.gmsh.msh2 import read_version_2
from lcsim.mesh.files.parsing import Refusal, damaged, listed, read_as, remark

_FORMAT = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+(\d)")
_SECTION = re.compile(rb"^\$(?!End)(\w+)\s*?\n", re.M)
_READ = ["MeshFormat", "PhysicalNames", "Entities", "PartitionedEntities", "Elements"]
_READ += ["Nodes", "ParametricNodes"]


def call_gmsh(task: str, source: Path, target: Path) -> bytes:
    """Have the worker make `target`, and return what it holds."""
    done = subprocess.run(
        [sys.executable, "-P", worker.__file__, task, source, target],
        env=parallel.environment_of_a_child(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if -done.returncode in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        raise Stopped(f"stopped by {signal.Signals(-done.returncode).name} while Gmsh was at work.")
    printed = done.stdout.decode(errors="replace")
    if reason := printed.partition(worker.ABSENT)[2].strip():
        raise Refusal(f"Gmsh does not load ({reason}). 'lcsim doctor' says what to do")
    if reason := printed.partition(worker.COMPLAINT)[2].strip():
        raise Refusal(f"Gmsh says: {reason}. Mend the file in Gmsh")
    if (done.returncode and worker.SAVED not in printed) or not target.exists():
        raise Refusal(f"Gmsh crashed on it, with status {done.returncode}. Try it in Gmsh")
    return target.read_bytes()


def read_msh(raw: bytes) -> Content:
    is_binary = (header := _FORMAT.search(raw[:4096])) and header[2] == b"1"
    ends_its_line = raw.endswith(b"\n")
    if not is_binary:
        raw = re.sub(r"[ \t]*\n\s*", "\n", decode(raw).strip() + "\n").encode()
    raw = re.sub(rb"\A\$Comments\n.*?\$EndComments\n", b"", raw, flags=re.S)
    # Gmsh would run anything without this header as a script.
    header = _FORMAT.match(raw)
    if not header:
        raise ValueError(_what_it_is_instead(raw))
    version = float(header[1])
    if int(version) not in (2, 4):
        raise ValueError(f"it is of Gmsh's format {version:g}. Save it in format 4.1 or 2.2")
    if version < 4 and ends_its_line and b"$Elements" in raw and b"$EndElements" not in raw:
        raw += b"$EndElements\n"  # their count tells whether more than this is missing
    with read_as("a Gmsh mesh"):
        sections = _sections(raw)
        content = _version_4(raw) if version >= 4 else read_version_2(sections, bool(is_binary))
    _read_names(sections.get("PhysicalNames", b""), content)
    if "Periodic" in sections:
        content.notes.append("periodic sides are those of the config, not those of $Periodic")
    unused = [name for name in sections if name not in (*_READ, "Periodic")]
    content.notes += remark("not used", unused, "${}")
    if empty := [name for key, name in content.names.items() if key not in content.groups]:
        hint = " In format 2.2, Mesh.SaveAll drops all groups." * (not content.groups)
        content.warnings.append(f"The file names {listed(empty)}, but puts no cell there.{hint}")
    return content


def _sections(raw: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    at = 0
    while start := _SECTION.search(raw, at):
        name = start[1].decode()
        end = raw.find(b"$End" + start[1], start.end())
        if end < 0 and name in _READ:
            raise damaged(f"it is cut short in ${name}, which has no $End{name}")
        end = len(raw) if end < 0 else end
        body = raw[start.end() : end]
        if name == "PhysicalNames":
            body = sections.get(name, b"") + body
        # Gmsh repeats the header before each field that it appends, and may repeat the mesh.
        elif name in _READ and name != "MeshFormat" and sections.get(name, body) != body:
            raise Refusal(
                f"it has ${name} twice, as if it held two meshes. Merge them in Gmsh, join them "
                "with 'Coherence Mesh', and save that"
            )
        sections[name], at = body, end + 1
    if "Elements" not in sections or not {"Nodes", "ParametricNodes"} & set(sections):
        raise Refusal("it holds no cells: it is cut short, or was saved before it was meshed")
    return sections


def _what_it_is_instead(raw: bytes) -> str:
    if re.match(rb"\(\s*\d+[\s(]", raw):
        return (
            "it is no Gmsh mesh, but looks like one of ANSYS Fluent, which shares the suffix. "
            "Export it as Abaqus .inp or MED, with its named groups"
        )
    if not raw.strip():
        return "it is empty. Save it again from Gmsh"
    if raw.startswith(b"$NOD"):
        return "it is of Gmsh's format 1. Save it in format 4.1 or 2.2"
    return (
        "it is no Gmsh mesh, which would begin with $MeshFormat. "
        "Give it the suffix of its own format, or .geo if it is a script"
    )


def _read_names(section: bytes, content: Content) -> None:
    """By dimension and number: a curve and a surface may share a name."""
    for line in map(str.strip, decode(section).splitlines()):
        if found := re.match(r'(\d)\s+(\d+)\s+"(.*)"', line):
            content.names[int(found[1]), int(found[2])] = found[3]
        elif line and not line.isdigit():
            content.warnings.append(
                f"The line {line[:60]!r} of $PhysicalNames is not used. Give a dimension, a number "
                'and a name in straight quotes, as in 2 1 "glass".'
            )


def _version_4(raw: bytes) -> Content:
    # In a folder of its own, since Gmsh runs a NAME.msh.opt that lies beside a mesh.
    with TemporaryDirectory() as scratch:
        (path := Path(scratch) / "mesh.msh").write_bytes(raw)
        tags, points, blocks = pickle.loads(call_gmsh("read", path, path.with_suffix(".pickle")))
    order = np.argsort(tags)
    content = Content(points[order])
    for kind, nodes, numbers in blocks:
        content.add(kind, np.searchsorted(tags[order], nodes), dict.fromkeys(numbers, True))
    return content
