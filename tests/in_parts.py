"""What tests/mesh/test_parts.py runs on several ranks. Each rank also builds the whole mesh."""

import sys
import warnings
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import lcsim
from lcsim import parallel
from lcsim.errors import InputError
from lcsim.examples import FOLDER
from lcsim.inputs.cell.nodal import mean_normals
from lcsim.inputs.config.reader import load_config
from lcsim.mesh import shapes
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.readback import as_record, readings

check, folder = sys.argv[1], Path(sys.argv[2])
BASE = {"material": "5CB", "initial": {"tilt": 10}, "time": {"dt": 1e-5, "end": 2e-5}}
BOX = {"type": "box", "upper": [4, 3, 2], "cells": [8, 6, 4], "unit": "um"}
DISK = {"type": "disk", "cells": 19, "unit": "um"}
PIXEL = {
    "mesh": BOX | {"periodic": ["x", "y"]},
    "dielectrics": {"film": {"permittivity": 4, "where": "z < 0.5"}},
    "boundary": {
        "bottom": {"potential": 0},
        "film": {"anchoring": {"type": "weak", "tilt": 5, "strength": 1e-4}},
        "top": {"anchoring": "homeotropic"},
    },
    "electrodes": {
        "live": {"side": "film", "where": "x < 1", "potential": "2 + sin(1e4 * t) * cos(y)"},
        "island": {"side": "film", "where": "2 < x < 3 and y < 1", "potential": "floating"},
    },
    "output": {"probes": {"on_film": [2, 1.5, 0.5], "corner": [4, 3, 2], "in": [1.1, 0.7, 1.3]}},
}
# A rod that is so coarse, beside cells so thin, that its rounding crushes some of them.
ROD = """SetFactory("OpenCASCADE");
Rectangle(1) = {-1.06, -2, 0, 2.12, 4}; Disk(2) = {0, 0, 0, 1};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
Mesh.MeshSizeMax = 0.2; Mesh.MeshSizeExtendFromBoundary = 0; Transfinite Curve{5} = 6;
Physical Surface("lc") = {1}; Physical Curve("rod") = {5};
"""


def from_file(name, **keys):
    return {"type": "file", "path": str(folder / name), "unit": "um"} | keys


def written(action):
    parallel.on_root(lambda: action() and None)


def assert_alike(config, is_shared=True):
    whole, part = (prepare(load_config(BASE | config), in_parts=each) for each in (False, True))
    a, b, ranks = whole.layout, part.layout, part.layout.ranks
    assert (ranks.size > 1) == is_shared
    assert len(b.geometry.cells) <= 1.5 * len(a.geometry.cells) / ranks.size
    assert part.fingerprints == whole.fingerprints
    assert (b.node_count, b.unknowns, b.thickness) == (a.node_count, a.unknowns, a.thickness)
    np.testing.assert_allclose(b.nodes, a.nodes[b.ids], rtol=0, atol=1e-12)
    for name in ("has_q", "master", "conductor_of", "anchor_of", "piece"):
        assert np.array_equal(getattr(b, name), getattr(a, name)[b.ids]), name
    assert np.array_equal(b.region, a.region[b.geometry.cell_ids])
    pairs = zip([*a.anchors, *a.conductors], [*b.anchors, *b.conductors], strict=True)
    for all_facets, own in [(a.wall, b.wall), *((x.facets, y.facets) for x, y in pairs)]:
        found = np.concatenate(ranks.gather(b.ids[own[b.geometry.is_counted(own)]]))
        assert sorted(np.sort(found).tolist()) == sorted(np.sort(all_facets).tolist())
    for first, second in zip(a.anchors, b.anchors, strict=True):
        scatter = mean_normals(a, first)[1][b.ids]
        np.testing.assert_allclose(mean_normals(b, second)[1], scatter, atol=1e-9)
    if a.probes:
        for name in ("nodes", "weights", "region"):
            assert np.array_equal(getattr(a.probes, name), getattr(b.probes, name))
    assert warnings_for(part) == warnings_for(whole)
    said, expected = (as_record(readings(each)) for each in (part, whole))
    remarks = [each for each in said.get("mesh.path", []) if "alone" in each]
    assert {k: [x for x in own if x not in remarks] for k, own in said.items()} == expected
    return remarks


def layouts():
    written(lambda: (folder / "rod.geo").write_text(ROD))
    rod = {"boundary": {"rod": {"anchoring": "homeotropic"}}}
    for degree in (1, 2):
        scheme = {"scheme": {"degree": degree}}
        assert_alike(PIXEL | scheme)
        assert_alike(PIXEL | scheme | {"mesh": PIXEL["mesh"] | {"refine": 1}})
        assert_alike(
            {"mesh": DISK | {"refine": 1}, "boundary": {"rim": {"anchoring": "homeotropic"}}}
            | scheme
        )
        assert_alike({"mesh": from_file("rod.geo", refine=2)} | rod | scheme)
    assert_alike({"mesh": BOX | {"cells": [2, 1, 1], "refine": 2}})
    assert_alike({"mesh": BOX | {"cells": [2, 1, 1]}}, is_shared=False)
    assert_alike({"mesh": from_file(FOLDER / "colloid.geo", refine=1)})
    high = {"bottom": {"potential": 0}, "top": {"potential": "300 * (x < 0.1)"}}
    assert_alike({"mesh": BOX, "boundary": high, "initial": {"twist": "90 * x"}})


def two_boxes(gap):
    """Points, tetrahedra and triangles, all shuffled, and with a point that no cell has."""
    random, one = np.random.default_rng(0), shapes.grid([0, 0, 0], [2, 2, 1], [5, 4, 3])
    points = np.concatenate([one.points, one.points + [2 + gap, 0, 0], [[9, 9, 9]]])
    cells = np.concatenate([one.cells, one.cells + len(one.points)])
    facets = np.concatenate([one.sides["bottom"], one.sides["top"] + len(one.points)])
    number = random.permutation(len(points))
    points, cells, facets = points[np.argsort(number)], number[cells], number[facets]
    return points, random.permutation(cells), random.permutation(facets)


def write_both(name, points, cells, facets):
    region, side = (1 + (points[each].mean(axis=1)[:, 2] > 1 / 3) for each in (cells, facets))
    blocks = [("triangle", facets[:9]), ("tetra", cells), ("triangle", facets[9:])]
    groups = [side[:9] + 10, region, side[9:] + 10]
    arrays = {"gmsh:physical": groups, "size": [0.1 + each for each in groups]}
    meshio.Mesh(points, blocks, cell_data=arrays).write(folder / f"{name}-mixed.xdmf")
    with h5py.File(folder / f"{name}.h5", "w") as file:
        file.update(points=points, cells=cells, region=region, facets=facets, side=side + 10)


def files():
    points, cells, facets = two_boxes(0.5)
    written(lambda: write_both("apart", points, cells, facets))
    written(lambda: write_both("twice", points, np.concatenate([cells, cells[:1]]), facets))
    flat = shapes.disk([0, 0], 1, 20)
    written(lambda: meshio.Mesh(flat.points, [("triangle", flat.cells)]).write(folder / "d.xdmf"))
    conditions = {
        "dielectrics": {"1": {"permittivity": 3}},
        "boundary": {"11": {"potential": 0}, "12": {"potential": 1, "anchoring": "homeotropic"}},
    }
    for name in ("apart-mixed.xdmf", "apart.h5"):
        assert not assert_alike({"mesh": from_file(name, refine=1)} | conditions)
    assert not assert_alike({"mesh": from_file("d.xdmf", plane="xz")})
    (remark,) = assert_alike({"mesh": from_file("twice.h5")} | conditions)
    assert "cells that repeat" in remark


def faults():
    """Each lies on one rank, or between two, and all ranks must hear of it."""

    def refused(config, words):
        with pytest.raises(InputError, match=words):
            prepare(load_config(BASE | config), in_parts=True)

    for gap, words in ((0, "touch"), (-0.13, "not joined"), (1e-8, "touch")):
        written(lambda: write_both("bad", *two_boxes(gap)))  # noqa: B023
        refused({"mesh": from_file("bad.h5")}, words)
    points, cells, facets = two_boxes(0.5)
    for change, words in (([0.9, 0.9, 0], "overlap"), (np.nan, "no number")):
        moved = points.copy()
        moved[np.linalg.norm(points - [0.8, 1, 1 / 3], axis=1).argmin()] += change
        written(lambda: write_both("bad", moved, cells, facets))  # noqa: B023
        refused({"mesh": from_file("bad-mixed.xdmf")}, words)
    written(
        lambda: write_both("apart", points * (1 + points[:, [2]] * [0, 0.01, 0]), cells, facets)
    )
    refused({"mesh": from_file("apart.h5", periodic=["z"])}, "do not match")
    refused(
        PIXEL | {"dielectrics": {"film": {"permittivity": 4, "where": "sqrt(3.5 - x)"}}}, "finite"
    )
    refused(PIXEL | {"initial": {"tilt": "1 / (x + y + z - 9)"}}, "finite")
    refused(PIXEL | {"output": {"probes": {"lost": [5, 1, 1]}}}, "outside")
    island = {"side": "film", "where": "x > 3.5", "potential": "floating"}
    refused(PIXEL | {"electrodes": PIXEL["electrodes"] | {"island": island}}, "would short")


def vtk_arrays(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    cells, Q = grid.GetCells(), grid.GetPointData().GetArray("Q")
    arrays = grid.GetPoints().GetData(), cells.GetConnectivityArray(), cells.GetOffsetsArray(), Q
    return [vtk_to_numpy(each).copy() for each in arrays]


def runs():
    """One rank writes the results that several are then held to."""
    written(lambda: write_both("apart", *two_boxes(0.5)))
    planar = {"type": "degenerate_planar", "strength": 1e-4}
    cases = {
        "pixel": PIXEL | {"initial": {"tilt": 70, "noise": 5}},
        "inherited": PIXEL
        | {
            "mesh": PIXEL["mesh"] | {"cells": [8, 9, 8]},
            "initial": {"from": str(folder / "pixel1")},
        },
        "pieces": {
            "mesh": from_file("apart.h5"),
            "material": {"name": "5CB", "e1": 1e-11, "e3": 1e-11},
            "initial": {"tilt": "20 * x + 30 * z"},
            "boundary": {"11": {"potential": 1}},
        },
        "disk": {
            "mesh": DISK | {"radius": 0.05},
            "initial": {"random": 3},
            "boundary": {"rim": {"anchoring": planar}},
            "scheme": {"degree": 2},
            "time": {"dt": 1e-9, "end": 2e-9},
        },
    }
    warnings.simplefilter("ignore")
    for name, config in cases.items():
        path, tight = folder / f"{name}{parallel.size()}", ["solver.tolerance=1e-11"]
        lcsim.run(whole := BASE | config, path, set=[*tight, f"time.end={whole['time']['dt']}"])
        run = lcsim.run(BASE | config, path, set=tight, resume=True)
        alone = lcsim.load(folder / f"{name}1")
        assert (path / "mesh.h5").read_bytes() == (alone.path / "mesh.h5").read_bytes()
        for field in ("Q", "u"):
            np.testing.assert_allclose(run.nodal(field, -1), alone.nodal(field, -1), atol=1e-7)
        for column in ("energy", "surface", "mean_angle"):
            np.testing.assert_allclose(run.diagnostics[column], alone.diagnostics[column], 1e-6)
        assert run.info["warnings"] == alone.info["warnings"]
        for first, second in zip(
            *(vtk_arrays(each.folder.vtk(2)) for each in (run, alone)), strict=True
        ):
            np.testing.assert_allclose(first, second, atol=1e-7)


globals()[check]()
print(check, "hold")
