"""Snapshots: director lines over the potential on a plane, or profiles along an interval."""

import math
import re
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from lcsim.errors import InputError
from lcsim.mesh.sampling import Nodal, Placed
from lcsim.plots import flow, style
from lcsim.plots.overlays import PLAIN, Cut, Overlays, draw_over
from lcsim.results.meshes import SavedMesh
from lcsim.results.run import Run
from lcsim.tensors import Array, director_and_order

_LINES, _PIXELS = 480, 60_000
# A smaller range of the potential is what the solver leaves of one that was switched off.
_NO_FIELD = 1e-9


def _cut(run: Run, plane: str | None) -> Cut:
    if run.dimension < 3:
        return None
    if plane is None:  # the plane that shows most of the director; x–z if it is a close call
        Q = run.at_vertices("Q", -1)
        squares = sum((director_and_order(each)[0] ** 2).sum(axis=0) for each in Q.blocks())
        plane = "xyz"[np.argmin(np.divide(squares, Q.count) - [0, 0.1, 0])]
    match = re.fullmatch(r"([xyz])(?:=(.+))?", plane.lower().replace(" ", ""))
    if match:
        axis = "xyz".index(match[1])
        low, high = run.mesh().bounds[:, axis]
        try:
            position = float(match[2] or (low + high) / 2)
        except ValueError:
            position = math.nan
        if low <= position <= high:
            return axis, position
    raise InputError(
        f"--slice: '{plane}' is no plane through the mesh. Write y, or z=0.5, say, "
        f"with a plain number in {run.units.length or 'the units of the mesh'}."
    )


def _order(Q: Array) -> Array:
    return np.linalg.eigvalsh(Q)[:, -1] * Q.shape[-1] / (Q.shape[-1] - 1)


class PlaneView:
    def __init__(
        self, run: Run, indices: list[int], plane: str | None = None, overlays: Overlays = PLAIN
    ) -> None:
        """Colours have one scale over the snapshots in `indices`."""
        self.run, self.overlays, self.cut = run, overlays, _cut(run, plane)
        self.columns = [k for k in range(run.dimension) if not self.cut or k != self.cut[0]]
        self.axes = [run.axes[k] for k in self.columns]
        self.lower = run.mesh().bounds[0, self.columns]
        self.extent = run.extent[self.columns]
        # A very flat cell is drawn stretched; its lines keep their true angles on the page.
        self.aspect = float(np.clip(self.extent[1] / self.extent[0], 0.25, 2.5))
        low, high = math.inf, -math.inf
        for u in (block for index in indices for block in run.at_vertices("u", index).blocks()):
            low, high = min(low, u.min()), max(high, u.max())
        self._has_streamlines = True
        self.shows_order = high - low < _NO_FIELD
        self._sampled: tuple[SavedMesh, Placed, Placed] | None = None
        if self.shows_order:
            orders = (run.at_vertices("Q", index).mapped(_order) for index in indices)
            largest = max(block.max() for each in orders for block in each.blocks())
            self.colours = _colours("magma", 0, largest or 1)
        elif low < 0 < high and min(-low, high) > 0.05 * (high - low):
            self.colours = _colours("RdBu_r", -max(-low, high), max(-low, high))
        else:
            self.colours = _colours("viridis", low, high)

    def _grid(self, count: int) -> tuple[tuple[int, int], Array]:
        nx = round(math.sqrt(count / self.aspect))
        shape = (round(nx * self.aspect), nx)
        fractions = np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape[::-1]))
        points = self.lower + self.extent * np.stack(fractions, axis=-1).reshape(-1, 2)
        return shape, np.insert(points, *self.cut, axis=1) if self.cut else points

    def _samples(self, mesh: SavedMesh) -> tuple[Placed, Placed]:
        """At the pixels, and at the middles of the lines."""
        if not (self._sampled and self._sampled[0] is mesh):
            pixels, middles = (self._grid(count)[1] for count in (_PIXELS, _LINES))
            self._sampled = mesh, mesh.locate(pixels, not self.shows_order), mesh.locate(middles)
        return self._sampled[1:]

    def _draw(self, axes: Axes, index: int, nodal: Nodal | None = None) -> None:
        run, mesh, Q = self.run, self.run.mesh(index), self.run.rows("Q", index)
        (pixels, samples), shape = self._samples(mesh), self._grid(_PIXELS)[0]
        if nodal is None:
            nodal = Q.mapped(_order) if self.shows_order else run.rows("u", index)
        image = np.where(pixels.inside, pixels.values(nodal), np.nan).reshape(shape)
        bounds = np.stack([self.lower, self.lower + self.extent], axis=1).ravel()
        axes.imshow(self.colours.to_rgba(image), origin="lower", extent=bounds, aspect="auto")
        if mesh.has_dielectrics:
            filled = ((pixels.region == 0) & pixels.inside).reshape(shape)
            axes.contour(filled, [0.5], extent=bounds, origin="lower", colors="white", linewidths=1)
        counts, centres = self._grid(_LINES)
        centres, spacing = centres[:, self.columns], self.extent / counts[::-1]
        director, order = director_and_order(samples.values(Q))
        shown = samples.inside & (order > 1e-12)
        half, centres = 0.42 * spacing * director[shown][:, self.axes], centres[shown]
        lines = np.stack([centres - half, centres + half], axis=1)
        axes.add_collection(
            LineCollection(list(lines), colors="black", linewidths=0.9, capstyle="round")
        )
        if run.has_velocity and self._has_streamlines:
            velocity = pixels.values(run.rows("v", index))[:, self.axes]
            velocity[~pixels.inside | (pixels.region > 0)] = np.nan
            axes.set_autoscale_on(False)
            flow.streamlines(axes, run, bounds, velocity.reshape(*shape, 2))
        draw_over(axes, run, index, self.cut, self.overlays)
        axes.set_box_aspect(self.aspect)
        where = f",  ${'xyz'[self.cut[0]]}$ = {self.cut[1]:.4g}" if self.cut else ""
        axes.set_title(style.moment(run, index) + where, fontsize="medium")

    def of_fields(self, index: int, fields: list[Array], titles: list[str], label: str) -> Figure:
        """One snapshot's director over each of other nodal fields, which lie from −1 to 1."""
        self.shows_order, self.colours, self._has_streamlines = (
            True,
            _colours("RdBu_r", -1, 1),
            False,
        )
        drawn = self.figure([index] * len(fields), fields, label)
        for axes, title in zip(drawn.axes, titles, strict=False):
            axes.set_title(title, fontsize="medium")
        return drawn

    def of_flow(self, indices: list[int]) -> dict[str, Figure]:
        """The director and the streamlines over the speed, and over the pressure."""
        run, (factor, unit), drawn = self.run, flow.speed_scale(self.run), {}
        self.shows_order, self._sampled = True, None
        speeds = [
            run.rows("v", k).mapped(lambda v: factor * np.linalg.norm(v, axis=1)) for k in indices
        ]
        for name, fields, label in (
            ("velocity", speeds, style.with_unit("speed", unit)),
            ("pressure", [run.rows("p", k) for k in indices], flow.pressure_label(run)),
        ):
            most = max(np.abs(block).max() for each in fields for block in each.blocks()) or 1
            is_signed = name == "pressure"
            self.colours = _colours("RdBu_r" if is_signed else "YlOrRd", -most * is_signed, most)
            drawn[name] = self.figure(indices, fields, label)
        return drawn

    def figure(
        self, indices: list[int], fields: Sequence[Nodal] | None = None, label: str = ""
    ) -> Figure:
        across = min(len(indices), 2 if len(indices) == 4 or self.aspect < 0.6 else 3)
        down = math.ceil(len(indices) / across)
        width = (4.2 if len(indices) == 1 else 2.9) * min(1.5, self.aspect**-0.5)
        drawn = style.figure(
            across * width + 1.5, down * (width * self.aspect + 0.3) + 0.55, "compressed"
        )
        panels = style.panels(drawn, len(indices), across)
        for k, (axes, index) in enumerate(zip(panels, indices, strict=True)):
            self._draw(axes, index, fields[k] if fields else None)
        for axes in panels[-across:]:
            axes.set_xlabel(style.length_label(self.run, self.axes[0]))
        for axes in panels[::across]:
            axes.set_ylabel(style.length_label(self.run, self.axes[1]))
        label = label or ("order $S$" if self.shows_order else style.potential_label(self.run))
        drawn.colorbar(self.colours, ax=panels, label=label, shrink=0.85)
        return drawn


def _colours(name: str, low: float, high: float) -> ScalarMappable:
    """Lightened, since black lines must stand out on every colour."""
    lightened = ListedColormap(0.3 + 0.7 * colormaps[name](np.linspace(0, 1, 256)))
    return ScalarMappable(Normalize(low, high), lightened)


def profile_angles(director: Array) -> tuple[Array, Array]:
    """Tilt and twist in degrees, without the jumps that n → −n would cause along a line."""
    flips = np.where(np.sum(director[1:] * director[:-1], axis=1) < 0, -1, 1)
    n = director * np.cumprod([1, *flips])[:, None]
    flat = np.hypot(n[:, 0], n[:, 1])
    # A vertical director has no twist; it takes that of its neighbours.
    known, nodes = flat > 1e-6, np.arange(len(n))
    twist = np.zeros(len(n))
    if known.any():
        twist = np.interp(
            nodes, nodes[known], np.unwrap(np.arctan2(n[known, 1], n[known, 0]), period=np.pi)
        )
        twist -= np.pi * np.round(twist[0] / np.pi - 1e-9)
    tilt = np.unwrap(np.arctan2(n[:, 2], n[:, 0] * np.cos(twist) + n[:, 1] * np.sin(twist)))
    return np.degrees(tilt - np.pi * np.round(tilt[0] / np.pi - 1e-9)), np.degrees(twist)


class ProfileView:
    def __init__(self, run: Run, indices: list[int], overlays: Overlays = PLAIN) -> None:
        self.run, self._marker = run, "." if overlays.mesh else ""
        curves = np.concatenate([self._curves(index)[1] for index in indices], axis=1)
        low, high = np.nanmin(curves, axis=1), np.nanmax(curves, axis=1)
        margin = np.maximum(0.05 * (high - low), [1, 1, 0.01, 0.01])
        self.limits = np.stack([low - margin, high + margin], axis=1)

    def _curves(self, index: int) -> tuple[Array, Array]:
        """The positions, and a row for each panel."""
        mesh = self.run.mesh(index)
        rising = np.argsort(mesh.points[:, 0])
        in_q = np.isin(rising, mesh.cells[mesh.liquid_crystal])
        director, order = director_and_order(self.run.Q(index)[rising][in_q])
        curves = np.full((4, len(rising)), np.nan)
        curves[:3, in_q] = *profile_angles(director), order
        curves[3] = self.run.u(index)[rising]
        return mesh.points[rising, 0], curves

    def of_flow(self, indices: list[int]) -> dict[str, Figure]:
        return {"velocity": flow.profiles(self.run, indices)}

    def figure(self, indices: list[int]) -> Figure:
        drawn = style.figure(8, 5)
        panels = drawn.subplots(2, 2, sharex=True).ravel()
        labels = ["tilt (°)", "twist (°)", "order $S$", style.potential_label(self.run)]
        for k, (axes, label) in enumerate(zip(panels, labels, strict=True)):
            style.chart(axes, style.length_label(self.run, 2) if k > 1 else "", label)
            axes.set_ylim(self.limits[k])
        for index in indices:
            z, curves = self._curves(index)
            for axes, curve in zip(panels, curves, strict=True):
                axes.plot(z, curve, marker=self._marker, ms=3, label=style.moment(self.run, index))
        drawn.legend(handles=panels[0].lines, loc="outside upper center", ncols=3, frameon=False)
        return drawn


def view_of(
    run: Run, indices: list[int], plane: str | None, overlays: Overlays = PLAIN
) -> PlaneView | ProfileView:
    if run.dimension == 1:
        return ProfileView(run, indices, overlays)
    return PlaneView(run, indices, plane, overlays)
