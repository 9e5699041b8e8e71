"""Patterns in VTK's files, which have arrays on their points and on their cells."""

import html
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from lcsim.inputs.patterns.content import Column, Content, Hints
from lcsim.inputs.patterns.names import COORDINATES, label, plain, priority
from lcsim.inputs.patterns.vti import Site, read_vti
from lcsim.mesh.files import content as meshes
from lcsim.mesh.files.parsing import read_as
from lcsim.mesh.files.vtk.legacy import read_vtk
from lcsim.mesh.files.vtk.vtu import read_vtu
from lcsim.tensors import Array

_SECTION = re.compile(rb"<(PointData|CellData)\b[^>]*(?<!/)>(.*?)</\1>", re.DOTALL)


def _component_names(raw: bytes) -> dict[str, list[str]]:
    """Of each array, from the XML, as the readers drop them. Refuses a repeated orientation."""
    found = {}
    for _, section in _SECTION.findall(raw.partition(b"<AppendedData")[0]):
        tags = [
            {k: html.unescape(v) for k, _, v in re.findall(r"""(\w+)=(["'])(.*?)\2""", text)}
            for tag in re.findall(rb"<DataArray\b[^>]*>", section)
            for text in [tag.decode(errors="replace")]
        ]
        for name, count in Counter(tag.get("Name", "") for tag in tags).items():
            if count > 1 and priority(label([(name, "", np.zeros(0))], Hints())[0]):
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
        if column.meaning in (*COORDINATES, "points") and not column.is_given:
            column = replace(column, meaning="ignore")
        groups[position].append(_with_components(column, components.get(column.name, [])))

    def rank(position: int) -> tuple[int, bool]:
        return max(((priority(c), c.width > 1) for c in groups[position]), default=(-1, False))

    chosen = max(range(len(sites)), key=rank)
    places = [replace(c, values=sites[chosen].xyz[:, [k]]) for k, c in enumerate(labelled[:3])]
    content = Content(places + groups[chosen], cells=None if chosen else cells)
    content.elsewhere = [each for k, group in enumerate(groups) if k != chosen for each in group]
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
    """Valid files that are not read, and must not be called damaged."""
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
    with read_as("VTU" if is_xml else "legacy VTK"):
        grid = read_vtu(path) if is_xml else read_vtk(path)
        corners = [meshes.corners_of(block.kind, block.nodes) for block in grid.blocks]
    if not len(xyz := grid.xyz):
        raise ValueError("it holds no points. Save it again, with the mesh selected")
    sites = [Site(xyz, grid.point_arrays)]
    if grid.cell_arrays and grid.blocks:
        centres = np.concatenate([xyz[each].mean(axis=1) for each in corners])
        rows = np.concatenate([block.rows for block in grid.blocks])
        sites.append(Site(centres, {k: values[rows] for k, values in grid.cell_arrays.items()}))
    simplices = meshes.Content(xyz)
    try:
        for block, own in zip(grid.blocks, corners, strict=True):
            simplices.add(block.kind, own, {})
    except ValueError:  # the cells cannot be split into simplices: the points will do
        simplices.elements.clear()
    dimension = max(simplices.elements, default=0)
    cells = np.concatenate(simplices.elements[dimension]) if dimension else None
    return _content(sites, hints, raw if is_xml else b"", cells)
