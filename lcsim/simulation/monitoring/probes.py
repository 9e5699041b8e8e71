"""The director, order and potential at chosen points."""

import math

import numpy as np

from lcsim.inputs.sections.conditions import Orientation
from lcsim.mesh.simplices import embed
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.evolution import State
from lcsim.results.diagnostics import Row, row_at
from lcsim.results.folder import Folder
from lcsim.tensors import Array, director_and_order

# Tilt and twist, in degrees.
Angles = tuple[float, float]

_VERTICAL = 1e-7


def _angles(n: Array, twist_if_vertical: float) -> Angles:
    across = math.hypot(n[0], n[1])
    twist = math.degrees(math.atan2(n[1], n[0])) if across > _VERTICAL else twist_if_vertical
    return math.degrees(math.atan2(n[2], across)), twist


def continued(n: Array, last: Angles | None) -> Angles:
    """Of all the angles that describe n or −n, those that follow on from the last ones."""
    if last is None:  # the twist then lies in (−90°, 90°]
        return _angles(n * next((np.sign(c) for c in n if abs(c) > 1e-9), 1), 0.0)
    up, around = np.radians(last)
    before = [math.cos(up) * math.cos(around), math.cos(up) * math.sin(around), math.sin(up)]
    tilt, twist = _angles(n if n @ before >= 0 else -n, last[1])
    # Past the vertical, the tilt goes on beyond 90° and the twist stays.
    choices = np.array([[tilt, twist], [180 - tilt, twist + 180]])
    choices -= 360 * np.round((choices - last) / 360)
    distances = np.abs(choices - last).sum(axis=1) + 1e-3 * (np.abs(choices[:, 0]) > 90)
    return tuple(choices[distances.argmin()].tolist())


def _as_typed(orientation: Orientation, xyz: Array) -> Angles | None:
    if orientation.director:
        n = np.array([component(xyz)[0] for component in orientation.director] + [0.0])[:3]
        found = _angles(n / (np.linalg.norm(n) or math.nan), 0.0)
    elif orientation.tilt or orientation.twist:
        tilt, twist = (
            float(a(xyz)[0]) if a else 0.0 for a in (orientation.tilt, orientation.twist)
        )
        found = tilt, twist
    else:
        return None
    return found if math.isfinite(sum(found)) else None


class Probes:
    def __init__(self, problem: Problem) -> None:
        self.problem, domain = problem, problem.domain
        self.names, samples = domain.layout.probe_names, domain.layout.probes
        assert samples is not None
        # Each node counts on the one rank that owns it, so a sum over ranks gives the values.
        self._nodes = np.flatnonzero(np.isin(domain.ids[: domain.owned], samples.nodes))
        matches = samples.nodes[:, :, None] == domain.ids[self._nodes]
        self._weights = np.einsum("pn,pnm->pm", samples.weights, matches)
        self._in_dielectric = samples.region > 0
        start, xyz = domain.layout.start, embed(samples.points(), samples.geometry.axes)
        self._last = {n: _as_typed(start.orientation, xyz[[i]]) for i, n in enumerate(self.names)}
        if start.given and start.given.source:
            self.follow(row_at(Folder(start.given.source).diagnostics, start.given.time))

    def follow(self, row: Row) -> None:
        """Go on from the angles in a row of diagnostics."""
        for name in self.names:
            tilt, twist = (row.get(f"probe_{name}_{key}", math.nan) for key in ("tilt", "twist"))
            if math.isfinite(tilt + twist):
                self._last[name] = (float(tilt), float(twist))

    def __call__(self, state: State) -> Row:
        problem = self.problem
        values = problem.fields.split(
            problem.domain.sum(self._weights @ problem.observed(self._nodes))
        )
        director, order = director_and_order(np.nan_to_num(values["Q"]))
        director[self._in_dielectric] = order[self._in_dielectric] = np.nan
        row: Row = {}
        for name, n, S, u in zip(self.names, director, order, values["u"], strict=True):
            n, last = np.append(n, 0.0)[:3], self._last[name]
            tilt, twist = continued(n, last) if S > 1e-12 else continued(n, None)
            twist = twist if math.isfinite(tilt) else math.nan
            # Near the vertical, the long strides of a descent throw the twist about.
            is_erratic = not state.is_result and abs(n[2]) > 0.98
            if S > 1e-12:
                self._last[name] = (tilt, last[1] if last and is_erratic else twist)
            found = dict(zip(("nx", "ny", "nz"), n, strict=True))
            found |= {"tilt": tilt, "twist": twist, "order": S, "potential": u}
            row |= {f"probe_{name}_{key}": float(value) for key, value in found.items()}
        if problem.flow:
            for name, v, p in zip(self.names, values["v"], values["p"], strict=True):
                found = dict(zip(("vx", "vy", "vz", "pressure"), [*[*v, 0.0][:3], p], strict=True))
                row |= {f"probe_{name}_{key}": float(value) for key, value in found.items()}
        return row
