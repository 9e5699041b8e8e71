"""Gmsh scripts of bodies whose shapes are known, with the distance of points from their walls."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lcsim.inputs.config.reader import load_config
from lcsim.mesh.files.gmsh.cad import without_cad
from lcsim.mesh.files.gmsh.geo import meshed
from lcsim.simulation.setup.case import prepare

OCC = 'SetFactory("OpenCASCADE");\n'
PLAIN = {"material": "5CB", "initial": {"tilt": 0}, "time": {"steady": True}}


def rho(points):
    return np.hypot(points[:, 0], points[:, 1])


@dataclass(frozen=True)
class Body:
    script: str
    distance: Callable
    volume: float

    def mesh(self, folder, is_bare=False, **keys):
        """Its section of a config. A bare mesh is the script's, without the true shape."""
        (path := folder / "body.geo").write_text(self.script + "\n")
        if is_bare:
            content, path = without_cad(meshed(path, []).content), folder / "body.msh"
            path.write_bytes(content)
        return {"type": "file", "path": str(path), "unit": "um"} | keys

    def case(self, folder, is_bare=False, **keys):
        return prepare(load_config(PLAIN | {"mesh": self.mesh(folder, is_bare, **keys)}))

    def gap(self, geometry):
        return np.abs(self.distance(geometry.points[np.unique(geometry.exterior)])).max()


def over(floor, draw, volume, size, steps):
    """The unit square, whose floor is drawn through so many steps."""
    script = "".join(
        f"Point({k + 1}) = {{{k / steps}, {floor(k / steps):.17g}, 0}};\n" for k in range(steps + 1)
    )
    script += f"""{draw}
    Point(201) = {{1, 1, 0}}; Point(202) = {{0, 1, 0}};
    Line(201) = {{{steps + 1}, 201}}; Line(202) = {{201, 202}}; Line(203) = {{202, 1}};
    Curve Loop(1) = {{floor[], 201:203}}; Plane Surface(1) = {{1}}; Mesh.MeshSizeMax = {size};
    Physical Surface("lc") = {{1}};
    Physical Curve("floor") = {{floor[]}}; Physical Curve("held") = {{201:203}};
    """

    def distance(points):
        x, y = points.T
        return np.abs([y - floor(x), x, x - 1, y - 1]).min(axis=0)

    return Body(script, distance, volume)


def groove(amplitude=0.05, waves=1, facets=8):
    draw = f"Spline(1) = {{1:129}}; Transfinite Curve{{1}} = {facets + 1}; floor[] = {{1}};"
    return over(lambda x: amplitude * np.cos(2 * np.pi * waves * x), draw, 1, 0.2, 128)


def zigzag(degrees):
    """Eight flanks, of one facet each."""
    height = np.tan(np.radians(degrees)) / 8
    draw = "For i In {1:8}\nLine(i) = {i, i + 1};\nEndFor\nfloor[] = {1:8};"
    return over(lambda x: height * (1 - abs(8 * x % 2 - 1)), draw, 1 - height / 2, 0.2, 8)


def disk(facets):
    script = f"{OCC}Disk(1) = {{0, 0, 0, 1}}; Transfinite Curve{{1}} = {facets + 1};"
    return Body(script, lambda p: rho(p) - 1, np.pi)


TORUS = Body(
    OCC + "Torus(1) = {0, 0, 0, 1, 0.4}; Mesh.MeshSizeMax = 0.3;",
    lambda p: np.hypot(rho(p) - 1, p[:, 2]) - 0.4,
    2 * np.pi**2 * 0.4**2,
)
# Its caps meet at 52° on a circle, and at less between the facets.
LENS = Body(
    OCC + "Sphere(1) = {0, 0, 0.9, 1}; Sphere(2) = {0, 0, -0.9, 1}; Mesh.MeshSizeMax = 0.15;\n"
    "BooleanIntersection(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};",
    lambda p: np.hypot(rho(p), np.abs(p[:, 2]) + 0.9) - 1,
    2 * np.pi * 0.1**2 * (3 - 0.1) / 3,
)
