"""The files of `lcsim optics`: each result as a table, a figure, and a part of one summary."""

import io
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lcsim.optics import Bench, Light, far_field
from lcsim.optics.colour import on_a_screen
from lcsim.plots import optics as figures
from lcsim.plots import style
from lcsim.plots.runs import held_states
from lcsim.plots.studies import draw_against_keys
from lcsim.results.analysis.switching import switching_times, transitions
from lcsim.results.files import JsonObject, TableRow, write_bytes, write_json, write_table
from lcsim.results.folder import FORMAT_VERSION
from lcsim.tensors import Array

_INCIDENCES, _AZIMUTHS = np.arange(0.0, 81, 5), np.arange(0.0, 360, 7.5)


class State(NamedTuple):
    name: str
    bench: Bench
    snapshot: int
    head_on: float


def means_of(light: Light) -> TableRow:
    return {name: float(values.mean(dtype=float)) for name, values in light.maps().items()}


class OpticsFiles:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: list[Path] = []
        self.found: JsonObject = {"format_version": FORMAT_VERSION}

    def _figure(self, name: str, drawn: Figure) -> None:
        self.paths += style.save(drawn, self.folder / name)

    def _rows(self, name: str, rows: list[TableRow]) -> None:
        path = self.folder / f"{name}.csv"
        write_table(path, list(dict.fromkeys(key for row in rows for key in row)), rows)
        self.paths.append(path)

    def _columns(self, name: str, columns: Mapping[str, Array]) -> None:
        values = zip(*(np.ravel(each).tolist() for each in columns.values()), strict=True)
        self._rows(name, [dict(zip(columns, row, strict=True)) for row in values])

    def _arrays(self, name: str, arrays: Mapping[str, Array]) -> None:
        np.savez(content := io.BytesIO(), **arrays, format_version=FORMAT_VERSION)  # type: ignore[arg-type]
        write_bytes(path := self.folder / f"{name}.npz", content.getvalue())
        self.paths.append(path)

    def add_setup(self, bench: Bench) -> None:
        setup, optics = bench.setup, bench.setup.optics
        indices = {
            name: float(getattr(setup.substance, name)(setup.wavelength)) for name in ("n_o", "n_e")
        }
        across = max(map(len, bench.ticks[:2])) if len(bench.ticks[0]) > 1 else optics.pixels or 96
        wavelength = None if setup.is_white else setup.wavelength
        settled = {"analyser": setup.analyser, "wavelength": wavelength, "pixels": across}
        self.found |= {"method": setup.method, "setup": optics.model_dump() | indices | settled}

    def add_state(self, bench: Bench, index: int, has_maps: bool) -> Light:
        run, light = bench.run, bench.light(index)
        self.found |= {"time": float(run.times[index]), "time_unit": f" {run.units.time}".rstrip()}
        self.found |= means_of(light)
        colour = {}
        if light.colour is not None:
            self.found["colour"] = on_a_screen(light.colour.mean(axis=(0, 1))).tolist()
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
        if bench.setup.is_white and run.geometry.dimension == 1:  # the whole cell has one colour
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
        columns = bench.spectrum(1e-9 * nanometres, index)
        self._figure("spectrum", figures.spectrum(bench, nanometres, columns, index))
        self._columns("spectrum", columns := {"wavelength": nanometres} | columns)
        self.found["spectrum"] = {name: values.tolist() for name, values in columns.items()}

    def add_cone_of_run(self, bench: Bench, signal: Array) -> None:
        """After a step of the drive, the states on the way are not ones that a display shows."""
        run, config = bench.run, bench.run.config
        drives = [*config.signals, *(each.schedule for each in config.magnetic_field or [])]
        waves = [wave for each in drives for wave in each.waveforms if not config.time.averaged]
        is_gradual = any(wave.waveform != "square" for wave in waves) or any(
            formula.varies_in_time for each in drives for formula in each.formulas
        )
        indices = range(len(signal)) if is_gradual else held_states(run)
        self.add_cone([State(style.moment(run, k), bench, k, signal[k]) for k in indices])

    def add_cone(self, states: list[State]) -> None:
        """Between the states that are brightest and darkest head-on."""
        on, off = (pick(states, key=lambda state: state.head_on) for pick in (max, min))
        bright, dark = (s.bench.cone(_INCIDENCES, _AZIMUTHS, s.snapshot) for s in (on, off))
        contrast = bright / dark.clip(1e-9)
        title = f"bright: {on.name};  dark: {off.name}\n{on.bench.setup.describe()}"
        self._figure("viewing_cone", figures.viewing_cone(title, _INCIDENCES, _AZIMUTHS, contrast))
        incidence, azimuth = np.meshgrid(_INCIDENCES, _AZIMUTHS, indexing="ij")
        columns = {"incidence": incidence, "azimuth": azimuth, "bright": bright, "dark": dark}
        self._columns("viewing_cone", columns | {"contrast": contrast})
        worst = np.minimum.accumulate(contrast.min(axis=1))
        self.found["viewing_cone"] = {
            "incidence": _INCIDENCES.tolist(),
            "least_contrast": worst.tolist(),
            "most_leak": np.maximum.accumulate(dark.max(axis=1)).tolist(),
        }

    def add_orders(self, bench: Bench, index: int) -> None:
        self.found["orders"] = rows = far_field.orders(bench, index)
        self._figure("orders", figures.orders(bench, rows, index))
        self._rows("orders", rows)

    def add_focal_spot(self, bench: Bench, index: int) -> None:
        spot = far_field.focal_spot(bench, index)
        self._figure("focal_spot", figures.focal_spot(bench, spot, index))
        x, y = np.meshgrid(spot.x, spot.y)
        self._columns("focal_spot", {"x": x, "y": y, "intensity": spot.intensity})
        width = spot.width if np.isfinite(spot.width) else None
        self.found["focal_spot"] = {"distance": spot.distance, "width": width, "peak": spot.peak}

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

    def finish(self, warnings: list[str]) -> None:
        self.found["warnings"] = warnings
        write_json(path := self.folder / "optics.json", self.found)
        self.paths.append(path)
