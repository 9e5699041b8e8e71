"""Patterns in VTK's files, which have arrays on their points and on their cells."""

import html
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from lcsim.inputs.patterns.content import Column, Content, Hints
from lcsim.inputs.patterns.names import COORDINATES, claim, label, plain
from lcsim.inputs.patterns.vti import Site, read_vti
from lcsim.mesh.files import content as meshes
from lcsim.mesh.files.formats import with_meshio
from lcsim.tensors import Array

_SECTION = re.compile(rb"<(PointData|CellData)\b[^>]*(?<!/)>(.*?)</\1>", re.DOTALL)


def _component_names(raw: bytes) -> dict[str, list[str]]:
    """From the XML, as meshio drops them, and keeps only the last of arrays that share a name."""
    found = {}
    for _, section in _SECTION.findall(raw.partition(b"<AppendedData")[0]):
        tags = [
            {k: html.unescape(v) for k, _, v in re.findall(r"""(\w+)=(["'])(.*?)\2""", text)}
            for tag in re.findall(rb"<DataArray\b[^>]*>", section)
            for text in [tag.decode(errors="replace")]
        ]
        for name, count in Counter(tag.get("Name", "") for tag in tags).items():
            if count > 1 and claim(label([(name, "", np.zeros(0))], Hints())[0]):
                raise ValueError(
                    f"it has {count} arrays named '{name}', as for several time steps. Save one"
                )
        for tag in tags:
            names = [tag.get(f"ComponentName{k}", "") for k in range(9)]
            found[tag.get("Name", "")] = [plain(name) for name in names if name]
    return found


def _with_components(column: Column, names: list[str]) -> Column:
    start = {"director": "n", "Q": "Q"}.get(column.meaning, "")
    pattern = r"n?([xyz])" if start == "n" else r"q?([xyz]{2})"
    matches = [match for name in names if (match := re.fullmatch(pattern, name))]
    if start and len(matches) == column.width:
        return replace(column, meaning="", parts=tuple(start + match[1] for match in matches))
    return column


def _content(sites: list[Site], hints: Hints, raw: bytes, cells: Array | None) -> Content:
    """Of the points and the cells, those whose arrays are named as an orientation."""
    components = _component_names(raw)
    arrays = [
        (position, (name, "", values.reshape(len(site.xyz), -1).astype(float)))
        for position, site in enumerate(sites)
        for name, values in site.arrays.items()
        if name not in COORDINATES  # the geometry has those
    ]
    if not arrays:
        raise ValueError("it has no arrays on its points or cells. Save it with its director")
    axes = [(axis, "", np.zeros(0)) for axis in COORDINATES]
    labelled = label(axes + [array for _, array in arrays], hints)
    groups: list[list[Column]] = [[] for _ in sites]
    for (position, _), column in zip(arrays, labelled[3:], strict=True):
        if column.meaning in (*COORDINATES, "points") and not column.is_told:
            column = replace(column, meaning="ignore")
        groups[position].append(_with_components(column, components.get(column.name, [])))

    def rank(position: int) -> tuple[int, bool]:
        return max(((claim(c), c.width > 1) for c in groups[position]), default=(-1, False))

    chosen = max(range(len(sites)), key=rank)
    places = [replace(c, values=sites[chosen].xyz[:, [k]]) for k, c in enumerate(labelled[:3])]
    content = Content(places + groups[chosen], cells=None if chosen else cells)
    content.leaves_chord = [each for k, group in enumerate(groups) if k != chosen for each in group]
    if chosen:
        content.notes.facts.append("its values are on its cells, and stand at their centres")
    return content


def read_image(path: Path, hints: Hints) -> Content:
    raw = path.read_bytes()
    sites = read_vti(raw)
    content = _content(sites, hints, raw, None)
    content.is_export = {"domain_mask", "potential", "order"} <= set(sites[0].arrays)
    return content


def _refuse_other_kinds(raw: bytes) -> None:
    """Sound files that meshio does not read, and would call damaged."""
    head = raw[:2000]
    kind = re.search(rb'<VTKFile[^>]*\btype="(\w+)"|^DATASET\s+(POLYDATA)', head, re.MULTILINE)
    if kind and (name := (kind[1] or kind[2]).decode()) != "UnstructuredGrid":
        raise ValueError(
            f"it holds VTK's {name}. Save it as an unstructured grid, which ParaView's filter "
            "Append Datasets makes"
        )
    if packer := re.search(rb'compressor="(vtkLZ4\w+)"', head):
        raise ValueError(f"it is packed by {packer[1].decode()}. Save it with ZLib, or unpacked")


def read_unstructured(path: Path, hints: Hints) -> Content:
    raw = path.read_bytes()
    if re.search(rb'<VTKFile[^>]*\btype="ImageData"', raw[:2000]):
        return read_image(path, hints)
    _refuse_other_kinds(raw)
    is_xml = b"<VTKFile" in raw[:2000] or path.suffix.lower() == ".vtu" and raw[:5] != b"# vtk"
    mesh = with_meshio("vtu" if is_xml else "vtk", path)
    try:
        xyz = np.pad(np.asarray(mesh.points, dtype=float), ((0, 0), (0, 3 - mesh.points.shape[1])))
        sites = [Site(xyz, dict(mesh.point_data))]
        blocks = [each for each in mesh.cells if not each.type.startswith("polyhedron")]
        corners = [xyz[block.data] for block in blocks]
        if mesh.cell_data and blocks and len(blocks) == len(mesh.cells):
            centres = np.concatenate([each.mean(axis=1) for each in corners])
            sites.append(Site(centres, {k: np.concatenate(v) for k, v in mesh.cell_data.items()}))
        if not len(xyz) or any(len(v) != len(s.xyz) for s in sites for v in s.arrays.values()):
            raise ValueError
    except (ValueError, LookupError, TypeError):
        raise ValueError("it is damaged: its arrays do not fit its mesh. Save it again") from None
    simplices = meshes.Content(xyz)
    try:
        for block in blocks:
            simplices.add(block.type, np.asarray(block.data), {})
    except ValueError:  # cells of another kind, such as polygons: the points will do
        simplices.elements.clear()
    dimension = max(simplices.elements, default=0)
    cells = np.concatenate(simplices.elements[dimension]) if dimension else None
    return _content(sites, hints, raw if is_xml else b"", cells)
