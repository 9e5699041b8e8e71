"""A check of our kernels against `firedrake.assemble`, for a release that was never tested."""

from functools import cache

import numpy as np
import ufl

from lcsim.errors import InputError, LcsimError
from lcsim.inputs.cell.placement import place
from lcsim.inputs.config.reader import load_config
from lcsim.mesh import shapes
from lcsim.numerics.fem import releases
from lcsim.numerics.fem.assembly import Matrix, Totals, Vector
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.fem.internals import Parameter, nodal_array
from lcsim.numerics.fem.runtime import fd

_AGREEMENT = 1e-10
_SMALL = {
    "mesh": {"type": "rectangle", "cells": [5, 7]},
    "parameters": {"a": -1, "b": 0, "c": 1, "L1": 1, "eps1": 1, "eps2": 0},
    "initial": {"twist": 0},
    "time": {"steady": True},
    "scheme": {"degree": 2},
}


def largest_difference() -> float:
    """Relative, over a vector, a matrix and integrals with each kind of term that lcsim uses."""
    geometry = shapes.grid([0, 0], [1, 1], [5, 7])
    domain = Domain(place(load_config(_SMALL).settled(geometry.axes), geometry))
    space, weight = domain.vector_space(2), Parameter("weight", [0.7, -1.3])
    f, v = fd.Function(space), fd.TestFunction(space)
    nodal_array(f)[:] = np.sin(domain.xyz[:, :2] @ [[3, 5], [7, -2]])
    branch = ufl.conditional(f[1] > 0.123, ufl.sqrt(2 + f[0]), weight[1] * abs(f[0] + 3))
    inside = weight[0] * ufl.atan(f[0]) * ufl.inner(ufl.grad(f), ufl.grad(v))
    outside = ufl.dot(f, fd.FacetNormal(domain.mesh)) * v[1]
    measures = domain.region_measure(0), domain.surface_measure(geometry.exterior)
    ours, theirs = (
        inside * dx(degree=6)
        + branch * v[0] * dx(scheme=domain.nodal_rule)
        + outside * ds(degree=4)
        for dx, ds in (measures, (fd.dx, fd.ds))
    )
    vector, expected = Vector(domain, ours)(), fd.assemble(theirs).dat.data_ro
    domain.collect_ghosts(vector)
    gap, size = (np.abs(a).max(initial=0) for a in (vector[: domain.owned] - expected, expected))
    matrix = Matrix(domain, fd.derivative(ours, f), np.zeros((domain.owned, 2), dtype=bool))()
    jacobian = fd.assemble(fd.derivative(theirs, f), mat_type="aij").petscmat
    matrix.axpy(-1, jacobian)
    square = ufl.inner(f, f)
    totals = domain.sum(Totals(domain, [[(square, measure(degree=4))] for measure in measures])())
    integrals = [fd.assemble(square * measure) for measure in (fd.dx, fd.ds)]
    gaps = [domain.max(gap) / domain.max(size), matrix.norm() / jacobian.norm()]
    return float(np.max([*gaps, *np.abs(totals / integrals - 1)]))


@cache
def _verdict(version: str) -> str:
    untested = f"lcsim is tested with Firedrake {releases.tested_releases()}, and this is {version}"
    try:
        difference = largest_difference()
    except LcsimError:
        raise
    except Exception as error:  # anything may have changed
        reason = f"{type(error).__name__}: {error}"
        raise InputError(
            f"{untested}. Its kernels fail here ({reason}). Use a tested one."
        ) from None
    if not difference < _AGREEMENT:
        raise InputError(
            f"{untested}. Its kernels differ from firedrake.assemble by {difference:.1e} here, so "
            "results would be wrong. Use a tested one."
        )
    return f"{untested}. Its kernels agree with firedrake.assemble to {difference:.0e} here."


def warnings_about_firedrake() -> list[str]:
    """All ranks call this together. Raises an InputError if results would be wrong."""
    version = releases.installed()
    return [] if releases.is_tested(version) else [_verdict(version)]
