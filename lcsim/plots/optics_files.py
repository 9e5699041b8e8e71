"""The files of `lcsim optics`: each result as a table, a figure, and a part of one summary."""

import io
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lcsim.mesh.sampling import evenly
from lcsim.optics import Bench, Light, cross_check, far_field
from lcsim.optics.colour import on_a_screen
from lcsim.optics.grating import Grating
from lcsim.optics.listing import listing
from lcsim.optics.viewing_cone import AZIMUTHS, INCIDENCES, State, ViewingCone
from lcsim.plots import optics as figures
from lcsim.plots import style
from lcsim.plots.studies import draw_against_keys
from lcsim.results.analysis.switching import switching_times, transitions
from lcsim.results.earlier import Keeper
from lcsim.results.files import Json, JsonObject, TableRow, write_bytes, write_json, write_table
from lcsim.results.folder import FORMAT_VERSION
from lcsim.tensors import Array

# Of the points of a sweep, so many are checked by a more rigorous method.
_MOST_CHECKED = 5


def setup_of(bench: Bench) -> JsonObject:
    """Every key of `optics`, as it was settled."""
    setup, stack = bench.setup, bench.setup.stack
    layers = {"below": list(stack.below), "above": list(stack.above)}
    keys = setup.optics.model_copy(update=layers).model_dump(context="meaning")
    keys |= {
        name: float(getattr(setup.substance, name)(setup.wavelength)) for name in ("n_o", "n_e")
    }
    counts = [len(t[part]) for t, part in zip(bench.ticks[1::-1], bench.grid.frame, strict=True)]
    return keys | {
        "analyser": setup.analyser,
        "polarisers": "laminated" if stack.sheets else "beam",
        "wavelength": None if setup.is_white else setup.wavelength,
        "pixels": max(counts) if max(counts) > 1 else setup.optics.pixels or 96,
        "condenser_rings": bench.rings,
    }


class OpticsFiles:
    def __init__(self, folder: Path, call: Json, overwrites: bool) -> None:
        """`call` tells its files from those of a different call, which are kept."""
        self.folder, self._call, self.keeper = folder, call, Keeper(folder, overwrites)
        self.paths: list[Path] = []
        self.found: JsonObject = {"format_version": FORMAT_VERSION}
        self._warnings: list[str] = []

    def _path(self, name: str) -> Path:
        detail = self.found.get("spectrum", {}).get("wavelength") if "spectrum" in name else None
        if name == "optics.json":
            detail = list(self.found), self.found.get("spectrum", {}).get("wavelength")
        self.keeper.make_room(path := self.folder / name, [self._call, detail])
        self.paths.append(path)
        return path

    def _figure(self, name: str, drawn: Figure) -> None:
        for kind in ("png", "pdf"):
            self._path(f"{name}.{kind}")
        style.save(drawn, self.folder / name)

    def _rows(self, name: str, rows: list[TableRow]) -> None:
        columns = list(dict.fromkeys(key for row in rows for key in row))
        write_table(self._path(f"{name}.csv"), columns, rows)

    def _columns(self, name: str, columns: Mapping[str, Array]) -> None:
        values = zip(*(np.ravel(each).tolist() for each in columns.values()), strict=True)
        self._rows(name, [dict(zip(columns, row, strict=True)) for row in values])

    def _arrays(self, name: str, arrays: Mapping[str, Array]) -> None:
        np.savez(content := io.BytesIO(), **arrays, format_version=FORMAT_VERSION)  # type: ignore[arg-type]
        write_bytes(self._path(f"{name}.npz"), content.getvalue())

    def add_state(self, bench: Bench, index: int, has_maps: bool) -> Light:
        run, light = bench.run, bench.light(index)
        self.found |= {"time": float(run.times[index]), "time_unit": f" {run.units.time}".rstrip()}
        self.found |= light.means() | {"phase_is_of_blocked_light": light.is_blocked}
        colour = {}
        if light.colour is not None:
            self.found["colour"] = on_a_screen(light.colour[light.frame].mean(axis=(0, 1))).tolist()
            colour = {"colour": on_a_screen(light.colour)}
        if len(light.y) > 1:
            self._figure("micrograph", figures.micrograph(bench, light, index))
            self._arrays("micrograph", {"x": light.x, "y": light.y, **light.maps(), **colour})
        elif len(light.x) > 1:
            self._figure("profile", figures.profile(bench, light, index))
            self._columns("profile", {"x": light.x, **light.maps()})
        if has_maps and len(light.x) > 1:
            self._figure("maps", figures.maps(bench, light, index))
        return light

    def add_history(self, bench: Bench, known: dict[int, float]) -> Array:
        run, name, changes, colours = bench.run, figures.seen_name(bench), [], []
        if bench.setup.is_white and run.dimension == 1:  # the whole cell has one colour
            lights = [bench.light(index) for index in range(len(run.times))]
            known = {index: light.seen.item() for index, light in enumerate(lights)}
            colours = [np.ravel(light.colour) for light in lights if light.colour is not None]
        signal = bench.history(known)
        if not run.units.counts_steps and len(signal) > 2:
            changes = transitions(run.times, signal, switching_times(run.config, run.times[-1]))
            self._figure(name, figures.response(bench, signal, changes, np.array(colours)))
        self._columns(name, {"time": run.times, name: signal})
        self.found["transitions"] = [asdict(change) | {"kind": change.kind} for change in changes]
        return signal

    def add_spectrum(self, bench: Bench, nanometres: Array, index: int) -> None:
        columns = {"wavelength": nanometres} | bench.spectrum(1e-9 * nanometres, index)
        own = bench.others.get("spectrum", bench).setup
        self.found["spectrum"] = {name: values.tolist() for name, values in columns.items()}
        self.found["spectrum_method"] = own.method
        if own.stack != bench.setup.stack:
            self.found["spectrum_stack"] = listing(
                own, f"{nanometres[0]:g} to {nanometres[-1]:g} nm"
            )
        self._figure("spectrum", figures.spectrum(bench, nanometres, columns, index))
        self._columns("spectrum", columns)

    def add_cone(self, states: list[State]) -> None:
        cone = ViewingCone.between(states)
        setup, contrast = cone.on.bench.for_a_cone().setup, cone.contrast
        self._figure("viewing_cone", figures.viewing_cone(cone))
        incidence, azimuth = np.meshgrid(INCIDENCES, AZIMUTHS, indexing="ij")
        columns = {"incidence": incidence, "azimuth": azimuth}
        columns |= {"bright": cone.bright, "dark": cone.dark, "contrast": contrast}
        self._columns("viewing_cone", columns)
        self.found["viewing_cone"] = {
            "incidence": INCIDENCES.tolist(),
            "least_contrast": np.minimum.accumulate(contrast.min(axis=1)).tolist(),
            "most_leak": np.maximum.accumulate(cone.dark.max(axis=1)).tolist(),
            "median_contrast": np.median(contrast, axis=1).tolist(),
        }
        self.found["viewing_cone_states"] = {
            kind: {
                "name": state.name,
                "time": float(state.bench.run.times[state.snapshot]),
                "is_settled": state.is_settled,
            }
            for kind, state in (("bright", cone.on), ("dark", cone.off))
        }
        self.found |= {"viewing_cone_stack": listing(setup), "viewing_cone_method": setup.method}
        self._warnings += cone.warnings()
        for state in (cone.on, cone.off):
            self._warnings += state.bench.for_a_cone().warnings()

    def add_orders(self, bench: Bench, index: int) -> None:
        passing, returning = (
            far_field.orders(bench, index),
            far_field.reflected_orders(bench, index),
        )
        self.found |= {"orders": passing, "reflected_orders": returning}
        self._figure("orders", figures.orders(bench, passing, returning, index))
        self._rows("orders", passing)
        self._rows("reflected_orders", returning)
        self._warnings += far_field.order_warnings(bench, index)

    def add_focal_spot(self, bench: Bench, index: int) -> None:
        spot = far_field.focal_spot(bench, index)
        self._figure("focal_spot", figures.focal_spot(bench, spot, index))
        x, y = np.meshgrid(spot.x, spot.y)
        self._columns("focal_spot", {"x": x, "y": y, "intensity": spot.intensity})
        width = spot.width if np.isfinite(spot.width) else None
        self.found["focal_spot"] = {"distance": spot.distance, "width": width, "peak": spot.peak}
        self.found["focal_spot"]["is_virtual"] = spot.distance < 0
        self._warnings += spot.warnings()

    def add_sweep(self, bench: Bench, keys: list[str], rows: list[TableRow]) -> None:
        name, drawn = figures.seen_name(bench), style.figure()
        draw_against_keys(axes := drawn.subplots(), rows, keys, name)
        axes.set_ylim(0, 1.05)
        axes.set_title(bench.setup.describe(), fontsize="medium")
        self._figure(name, drawn)
        drawn = style.figure(8, 3.4)
        for axes, column, unit in zip(
            drawn.subplots(1, 2), ("retardation", "phase"), ("nm", "rad"), strict=True
        ):
            draw_against_keys(axes, rows, keys, column, unit)
        drawn.suptitle(bench.setup.describe(), fontsize="medium")
        self._figure("retardation", drawn)
        self._rows(name, rows)
        self.found["points"] = rows

    def finish(self, benches: list[Bench], warnings: list[str]) -> None:
        first = benches[0]
        self.found |= {"method": first.setup.method, "setup": setup_of(first)}
        self.found |= {"stack": listing(first.setup), "stack_is_ideal": first.setup.stack.is_ideal}
        spread = evenly(len(benches), _MOST_CHECKED)
        checks = cross_check.worst([check for k in spread for check in benches[k].checks()])
        self.found["checks"] = [
            {"method": each.method, "against": each.against, "difference": each.difference}
            for each in checks
        ]
        if isinstance(grating := first.solver.diffraction, Grating) and grating.convergence:
            self.found["harmonics"] = grating.convergence._asdict()
        if first.rings_change is not None:
            self.found["condenser"] = {"rings": first.rings, "change": first.rings_change}
        warnings = [*warnings, *(w for bench in benches for w in bench.warnings(checks=False))]
        warnings += [*filter(None, (check.warning for check in checks)), *self._warnings]
        self.found["warnings"] = list(dict.fromkeys(warnings))
        write_json(self._path("optics.json"), self.found)
