"""A run's fields on a regular grid, as optics packages take them."""

from pathlib import Path

import numpy as np

from lcsim.errors import InputError
from lcsim.mesh.sampling import Samples
from lcsim.mesh.simplices import Geometry
from lcsim.results.files import atomically
from lcsim.results.folder import FORMAT_VERSION
from lcsim.results.run import Run
from lcsim.results.vtk import write_image
from lcsim.tensors import Array, director_and_order, uniaxial

MAX_GRID_POINTS = 30_000_000
_SIX_ENTRIES = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
_NINE_ENTRIES = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


def check_grid_size(shape: list[int], flags: str) -> None:
    if np.prod(shape, dtype=float) > MAX_GRID_POINTS:
        raise InputError(f"the grid would have over {MAX_GRID_POINTS} points. Lower {flags}.")


def grid_points(geometry: Geometry, ticks: list[Array]) -> Array:
    """Mesh coordinates of the grid with these x, y and z, with x running fastest."""
    z, y, x = np.meshgrid(*ticks[::-1], indexing="ij")
    return np.stack([(x, y, z)[axis].ravel() for axis in geometry.axes], axis=1)


def sample_q(run: Run, samples: Samples, index: int) -> Array:
    """Q as 3 × 3 matrices, zero outside the liquid crystal."""
    nodal = run.nodal("Q", index)
    Q = samples.values(nodal)
    # Interpolating between two directors lowers the order, which is an artefact. Restore it.
    size = np.linalg.norm(Q, axis=(1, 2))
    wanted = samples.values(np.linalg.norm(nodal, axis=(1, 2)))
    Q *= (samples.inside * wanted / np.maximum(size, 1e-300))[:, None, None]
    if run.d == 3:
        return Q
    director, order = director_and_order(Q)
    return uniaxial(np.pad(director, ((0, 0), (0, 1))), order)


def in_bulk_orders(run: Run, Q: Array) -> Array:
    """As the optics take it: n nᵀ − I/3 where the liquid crystal has its bulk order."""
    if run.config.material:
        return Q / run.config.coefficients.order(3)
    # A dimensionless order says nothing about the birefringence.
    director, order = director_and_order(Q)
    return uniaxial(director, 1.0 * (order > 0))


def resample(run: Run, index: int, shape: list[int] | None) -> tuple[list[Array], dict[str, Array]]:
    """The grid's x, y and z, and fields of shape (nz, ny, nx, ...)."""
    mesh = run.mesh(index)
    geometry = mesh.geometry
    if shape is None:
        spacing = (geometry.extent.prod() / len(geometry.points)) ** (1 / geometry.dimension)
        shape = [max(2, round(length / spacing)) for length in geometry.extent]
    elif len(shape) == 3:
        shape = [shape[axis] for axis in geometry.axes]
    if len(shape) != geometry.dimension or min(shape) < 2:
        raise InputError(f"--shape needs {geometry.dimension} number(s) of points, each 2 or more.")
    check_grid_size(shape, "--shape")
    ticks = [np.zeros(1)] * 3
    for axis, along, count in zip(geometry.axes, geometry.points.T, shape, strict=True):
        ticks[axis] = np.linspace(along.min(), along.max(), count)
    points = grid_points(geometry, ticks)
    in_q, anywhere = mesh.q_locator.locate(points), mesh.locator.locate(points)
    Q = sample_q(run, in_q, index)
    director, order = director_and_order(Q)
    fields = {
        "n": director,
        "order": order,
        "Q": Q[:, *_SIX_ENTRIES],
        "potential": np.where(anywhere.inside, anywhere.values(run.nodal("u", index)), np.nan),
        "domain_mask": np.where(in_q.inside, 1.0, -1.0),
    }
    grid = [len(axis) for axis in ticks[::-1]]
    return ticks, {name: f.reshape(*grid, *f.shape[1:]) for name, f in fields.items()}


def export(
    run: Run, index: int, shape: list[int] | None, paths: list[Path], nemaktis: Path | None = None
) -> None:
    ticks, fields = resample(run, index, shape)
    if run.config.mesh.unit:
        ticks = [axis * (run.config.mesh.length_unit / 1e-6) for axis in ticks]
    if nemaktis:
        scaled = 1.5 * in_bulk_orders(run, fields["Q"][..., _NINE_ENTRIES])
        write_image(nemaktis, ticks, fields | {"Q": scaled[..., *_SIX_ENTRIES]})
    for path in paths:
        if path.suffix == ".vti":
            write_image(path, ticks, fields)
            continue
        arrays = fields | dict(zip("xyz", ticks, strict=True))
        arrays |= {"time": np.array(run.times[index]), "format_version": np.array(FORMAT_VERSION)}
        with atomically(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
