"""The relative permittivity tensor on a grid, for Maxwell and Laplace solvers."""

from collections.abc import Iterator

import numpy as np

from lcsim.exports.light import directors_and_orders
from lcsim.inputs.sections.material import Truncation
from lcsim.optics.indices import RefractiveIndices
from lcsim.results.analysis import grid
from lcsim.results.gridded import Fact, Gridded, Piece
from lcsim.results.run import Run
from lcsim.tensors import Array

_NAMES = ("eps_xx", "eps_yy", "eps_zz", "eps_xy", "eps_xz", "eps_yz")


def _piece(tensors: Array, is_liquid: Array) -> Piece:
    entries = dict(zip(_NAMES, tensors[:, *grid.SIX_ENTRIES].T, strict=True))
    return entries | {"domain_mask": np.where(is_liquid, 1.0, -1.0)}


def _facts(run: Run, index: int, quantity: str, elsewhere: str) -> dict[str, Fact]:
    return {
        "quantity": quantity,
        "components": f"{', '.join(_NAMES)} of a symmetric tensor",
        "axes": "indices are z, y, x, and the first and last points lie on the ends of the mesh",
        "length_unit": "um" if run.config.mesh.unit else "none",
        "elsewhere": f"where domain_mask is -1, {elsewhere}",
        "time": float(run.times[index]),
    }


def optical(
    run: Run, index: int, shape: list[int] | None, indices: RefractiveIndices, wavelength: float
) -> Gridded:
    ticks = grid.ticks_over(run.mesh(index), shape)

    def pieces() -> Iterator[Piece]:
        for n, order in directors_and_orders(run, index, ticks):
            across, along = (e[:, None, None] for e in indices.permittivities(order, wavelength))
            tensors = across * np.eye(3) + (along - across) * n[:, :, None] * n[:, None, :]
            yield _piece(tensors, ~np.isnan(order))

    host = np.sqrt(indices.permittivities(np.array([np.nan]), wavelength)[0].real.item())
    source = "optics.inclusions" if indices.inclusions else "the liquid crystal's mean"
    elsewhere = f"holes and dielectrics have the index {host:.5g}, which is {source}"
    facts = _facts(run, index, "the relative permittivity for light", elsewhere)
    facts["wavelength_nm"] = float(f"{wavelength * 1e9:.12g}")
    facts["convention"] = "fields go as exp(-iwt), so a positive imaginary part absorbs"
    return Gridded(*grid.in_file_unit(run, ticks), pieces(), facts)


def _truncated(Q: Array, truncation: Truncation) -> Array:
    """The operators of `physics/truncation.py`, which needs UFL."""
    R, level = truncation.R, truncation.R / Q.shape[-1]
    if truncation.type == "radial":
        return Q / (1 + (np.linalg.norm(Q, axis=(1, 2), keepdims=True) / R) ** 4) ** 0.25
    if truncation.type == "arctan":
        return 2 / np.pi * level * np.arctan(Q / level)
    if truncation.type == "smooth_clip":
        A, B = (0.5 + np.arctan(truncation.steepness * x) / np.pi for x in (level - Q, level + Q))
        return Q * A * B + level * (B - A)
    return Q


def static(run: Run, index: int, shape: list[int] | None) -> Gridded:
    """That of Gauss's law: ε1 I + ε2 T(Q), and each dielectric's own."""
    config, mesh, c = run.config, run.mesh(index), run.config.coefficients
    needed = [("parameters",), ("material", "eps_par"), ("material", "eps_perp")]
    if lacking := [key for key in needed if key in config.lacking]:
        key = ("material", *lacking[0][1:])
        problem = "is missing, and the static permittivity needs it"
        raise config.error(key, f"{problem}. Give eps_par and eps_perp, or a built-in name")
    ticks, sampled = grid.ticks_over(mesh, shape), grid.SampledQ(run, index)
    of_region = np.array(
        [c.eps1 / c.vacuum, *(d.permittivity for d in config.dielectrics.values())]
    )

    def pieces() -> Iterator[Piece]:
        pad = (0, 3 - mesh.d)
        for points in grid.points_in_pieces(mesh, ticks):
            in_q = mesh.locate(points)
            anywhere = mesh.locate(points, in_dielectrics=True) if mesh.has_dielectrics else in_q
            mean = of_region[np.where(in_q.inside, 0, anywhere.region)]
            mean[~(anywhere.inside | in_q.inside)] = np.nan
            T = np.pad(_truncated(sampled(in_q), config.truncation), ((0, 0), pad, pad))
            yield _piece(mean[:, None, None] * np.eye(3) + c.eps2 / c.vacuum * T, in_q.inside)

    quantity = "the relative permittivity at low frequency"
    if not config.material:
        quantity = "the permittivity of Gauss's law, in the units of eps1"
    elsewhere = "a dielectric has its own permittivity, and a point outside the mesh has NaN"
    facts = _facts(run, index, quantity, elsewhere)
    return Gridded(*grid.in_file_unit(run, ticks), pieces(), facts)
