"""Micrographs beside dtmm's, in picture and in time. Run it with nothing else going on.

    python benchmarks/micrographs.py [PYTHON_WITH_DTMM] [-o PICTURE.png]

Both programs get the same voxels and the same rays. dtmm's own `illumination_rays(0.3)` fills an
aperture of 0.38. It moves each ray to the nearest wave that is periodic in the box, and lcsim does
not. A cross-section, which `rcwa` solves rigorously, tells which of the two is nearer the truth.
"""

import argparse
import inspect
import pickle
import shutil
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from measure import ENVIRONMENT, timed

import lcsim
from lcsim.optics.bench import Bench
from lcsim.optics.colour import on_a_screen
from lcsim.optics.objective import condenser_rays
from lcsim.optics.setup import Choice
from lcsim.results.run import Run

# In µm. The box is periodic, and as wide as three fingers.
WIDTH, PIXELS, LAYERS, FINGER, GAP, RADIUS = 14.4, 96, 48, 4.8, 4.0, 4.0
N_O, N_E, HOST = 1.5, 1.6, 1.55
MICROSCOPE = {"n_o": N_O, "n_e": N_E, "inclusions": HOST, "na": 0.7, "layers": LAYERS}
CONDENSER = {"condenser": 0.3, "condenser_rings": 2}
LIGHTS = {"plane wave": {}, "condenser": CONDENSER, "white": CONDENSER | {"wavelength": "white"}}
# A wave that is periodic in the box, and off the axes of the fingers and of the polarisers.
_LATERAL = (6 + 5j) * 0.55 / WIDTH
OBLIQUE = {"incidence": np.degrees(np.arcsin(abs(_LATERAL) / HOST))}
OBLIQUE |= {"azimuth": np.degrees(np.angle(_LATERAL)), "ambient": HOST}
SECTION_LIGHTS = {"plane wave": {}, "oblique": OBLIQUE}
SECTION_LIGHTS |= {"oblique, focus 2 µm": OBLIQUE | {"focus": 2e-6}, "condenser": CONDENSER}


class Picture(NamedTuple):
    # (ny, nx, 1), or linear sRGB.
    values: np.ndarray
    cpu: float
    wall: float


def droplet() -> Run:
    """Bipolar, with its poles on an axis at 30° to the polariser."""
    along = f"(x * {3**0.5 / 2} + y / 2)"
    sides = RADIUS**2 + 0.01  # the poles lie just outside, so the director is nowhere zero
    director = [f"{sides} * {3**0.5 / 2} - {along} * x", f"{sides} / 2 - {along} * y"]
    corner = [WIDTH / 2, WIDTH / 2, RADIUS]
    mesh = {"type": "box", "lower": [-each for each in corner], "upper": corner}
    mesh |= {"cells": [48, 48, 28], "unit": "um", "periodic": ["x", "y"]}
    host = {"permittivity": 3, "where": f"x**2 + y**2 + z**2 > {RADIUS**2}"}
    config = {"mesh": mesh, "material": "5CB", "dielectrics": {"host": host}}
    return lcsim.initial_state(config | {"initial": {"director": [*director, f"-{along} * z"]}})


def fingers(is_section: bool = False) -> Run:
    """Between homeotropic plates. The director goes round a cone, which opens to a helix at the
    middle of the cell and twists with the height. In 3D, the fingers meander."""
    place = "x" if is_section else f"(x + 1.2 * sin(2 * pi * y / {WIDTH}))"
    phase, cone = f"2 * pi * {place} / {FINGER}", f"pi / 2 * sin(pi * z / {GAP})"
    across = f"sin({cone}) * cos({cone}) * (1 - cos({phase}))"
    along, twist = f"sin({cone}) * sin({phase})", f"pi * (0.5 - z / {GAP})"
    director = [
        f"{across} * cos({twist}) - {along} * sin({twist})",
        f"{across} * sin({twist}) + {along} * cos({twist})",
        f"cos({cone})**2 + sin({cone})**2 * cos({phase})",
    ]
    mesh = {"type": "box", "upper": [WIDTH, WIDTH, GAP], "cells": [72, 24, 24]}
    mesh |= {"unit": "um", "periodic": ["x", "y"]}
    if is_section:
        mesh |= {"type": "rectangle", "plane": "xz", "upper": [FINGER, GAP], "cells": [96, 96]}
        mesh |= {"periodic": ["x"]}
    config = {"mesh": mesh, "material": "5CB", "initial": {"director": director}}
    return lcsim.initial_state(config)


def bench_of(run: Run, method: str, **optics: object) -> Bench:
    """With an ideal stack, whose faces do not reflect, and with its voxels sampled."""
    bench = Bench(run, choice=Choice(method, True, False), **MICROSCOPE | optics)
    bench.medium(-1), bench.source  # noqa: B018
    return bench


def ours(bench: Bench) -> Picture:
    cpu, wall = time.process_time(), time.perf_counter()
    light = bench.light()
    values = light.transmission[..., None] if light.colour is None else light.colour
    return Picture(values, time.process_time() - cpu, time.perf_counter() - wall)


def rays_of(bench: Bench) -> tuple[np.ndarray, np.ndarray]:
    """Their (kx + i ky)/k0, and their weights."""
    optics = bench.setup.optics
    if optics.condenser:
        return condenser_rays(optics.condenser, optics.na, optics.condenser_rings)
    return bench.rays(bench.setup.wavelength).lateral[0], np.ones(1)


def _in_dtmm(path: str) -> None:
    """Runs in the other interpreter, which lacks lcsim and may have another NumPy."""
    import pickle
    import time

    began = time.process_time()
    import dtmm
    import numpy as np

    with open(path, "rb") as file:
        job = pickle.load(file)
    voxels, host, nm = np.load(f"{path}.npz"), job["nhost"], job["wavelengths"]

    def picture(director: np.ndarray, mask: np.ndarray) -> np.ndarray:
        thickness = np.full(len(mask), job["layer"])
        cell = dtmm.director2data(director, mask, job["no"], job["ne"], host, thickness=thickness)
        turn, spectra = np.radians(job["polariser"]), 0
        for lateral, weight in zip(voxels["rays"], voxels["weights"], strict=True):
            ray = {"beta": abs(lateral), "phi": np.angle(lateral)}
            light = dtmm.illumination_data(
                mask.shape[1:], nm, job["pixel"], n=host, jones=(np.cos(turn), np.sin(turn)), **ray
            )
            light = dtmm.transfer_field(light, cell, nin=host, nout=host, **ray, **job["quality"])
            lens = {"n": host, "n_cover": host, "immersion": True, "d_cover": 0, "NA": job["na"]}
            viewer = dtmm.pom_viewer(light, analyzer=job["polariser"] + 90, **lens)
            # Its focus counts in pixels from the face where the light leaves.
            spectrum = viewer.calculate_specter(focus=job["focus"] - thickness.sum() / 2)
            spectra = spectra + weight * spectrum
        if len(nm) == 1:
            return spectra
        return spectra @ dtmm.color.load_tcmf(nm) @ np.transpose(dtmm.color.XYZ2RGBD65)

    director, mask = voxels["director"], voxels["mask"]
    picture(director[:2, :8, :8], mask[:2, :8, :8])  # compile first
    cpu, wall = time.process_time(), time.perf_counter()
    values = picture(director, mask)
    times = time.process_time() - cpu, time.perf_counter() - wall, cpu - began
    np.savez(f"{path}.npz", values=values, times=times)


def theirs(python: str, bench: Bench, **quality: float) -> tuple[Picture, float]:
    """Also the time in which dtmm is imported and compiled. A cross-section fills the box."""
    medium, optics, (ny, nx) = bench.medium(-1), bench.setup.optics, bench.grid.shape
    pixel, count = bench.grid.spacing[1], len(bench.source.wavelengths)
    copies = (1, PIXELS // ny, PIXELS // nx)
    director = np.moveaxis(medium.director, 0, -1).reshape(-1, ny, nx, 3)
    mask = np.tile(~np.isnan(medium.order).reshape(-1, ny, nx), copies)
    job = {"no": N_O, "ne": N_E, "nhost": HOST, "na": optics.na, "polariser": optics.polariser}
    job |= {"pixel": float(1e9 * pixel), "layer": float(medium.step / pixel), "quality": quality}
    job |= {"focus": float(optics.focus / pixel)}
    job["wavelengths"] = np.linspace(380, 780, count).tolist() if count > 1 else [550.0]
    rays, weights = rays_of(bench)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "job"
        path.write_bytes(pickle.dumps(job))
        director = np.tile(director, (*copies, 1))
        np.savez(f"{path}.npz", director=director, mask=mask, rays=rays, weights=weights)
        script = f"{inspect.getsource(_in_dtmm)}\n_in_dtmm({str(path)!r})"
        timed([python, "-c", f"from __future__ import annotations\n{script}"])
        with np.load(f"{path}.npz") as found:
            cpu, wall, start = found["times"]
            return Picture(found["values"][:ny, :nx], cpu, wall), start


def report(label: str, picture: Picture, truth: Picture | None = None) -> None:
    line = f"  {label:24} {picture.cpu:6.2f} s CPU {picture.wall:6.2f} s wall"
    line += f"   mean {picture.values.mean():.4f}"
    if truth:
        off = np.abs(picture.values - truth.values) / truth.values.max()
        line += f"   off by {np.sqrt(np.mean(off**2)):5.2%} rms, {off.max():5.1%} at most"
    print(line, flush=True)


def draw(cells: dict[str, dict[str, Picture]], sections: dict[str, dict], path: Path) -> None:
    figure = Figure((2.6 * len(cells), 11), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=(3, 1.2))
    for axes, (name, pictures) in zip(upper.subplots(3, len(cells)).T, cells.items(), strict=True):
        own, peer = (pictures[key].values for key in ("lcsim", "dtmm"))
        for each, values, program in zip(axes, (own, peer), ("lcsim", "dtmm"), strict=False):
            each.imshow(on_a_screen(values / own.max() * np.ones(3)), origin="lower")
            each.set_title(f"{program}: {name}", fontsize=10)
        off = 100 * (peer - own).mean(axis=-1) / own.max()
        shown = axes[2].imshow(off, origin="lower", cmap="RdBu_r", vmin=-5, vmax=5)
        for each in axes:
            each.set_axis_off()
    upper.colorbar(shown, label="dtmm − lcsim, % of the peak")
    for axes, (name, pictures) in zip(lower.subplots(1, 4), sections.items(), strict=True):
        for program, picture in pictures.items():
            row = picture.values[0, :, 0]
            axes.plot((np.arange(len(row)) + 0.5) * FINGER / len(row), row, label=program)
        axes.set(title=f"one finger: {name}", xlabel="x (µm)")
        axes.legend(fontsize=7, loc="upper left")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", nargs="?", help="an interpreter that has dtmm")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/micrographs.png"))
    given, cells, sections, starts = parser.parse_args(), {}, {}, []
    if given.python and not shutil.which(given.python):
        parser.error(f"{given.python} is not a program")
    ENVIRONMENT["NUMBA_NUM_THREADS"] = "1"
    warnings.filterwarnings(
        "ignore", ".*(cuts through cells|too coarse)"
    )  # both get the same voxels

    def add_dtmm(pictures: dict[str, Picture], bench: Bench, truth: str) -> None:
        """Its finer quality takes over ten times as long, so it gets single rays only."""
        finer = {"dtmm, diffraction=5": {"diffraction": 5}} if len(rays_of(bench)[0]) == 1 else {}
        for label, quality in ({"dtmm": {}} | finer).items():
            pictures[label], start = theirs(given.python, bench, **quality)
            starts.append(start)
            report(label, pictures[label], pictures[truth])

    print(f"{PIXELS} × {PIXELS} × {LAYERS} voxels, NA {MICROSCOPE['na']}.")
    print("Differences are from a case's first picture, in parts of its peak.")
    for texture in (droplet, fingers):
        run = texture()
        for name, light in LIGHTS.items():
            bench = bench_of(run, "beam", pixels=PIXELS, **light)
            counts = len(rays_of(bench)[0]), len(bench.source.wavelengths)
            print(f"{texture.__name__}, {name}: {counts[0]} rays × {counts[1]} wavelengths")
            pictures = cells[f"{texture.__name__}, {name}"] = {"lcsim": ours(bench)}
            report("lcsim", pictures["lcsim"])
            if given.python:
                add_dtmm(pictures, bench, "lcsim")
    if not given.python:
        return
    run, pixels = fingers(is_section=True), round(PIXELS * FINGER / WIDTH)
    for name, light in SECTION_LIGHTS.items():
        print(f"cross-section of a finger, {name}")
        # Three times the pixels, of which every third lies on one of the others'.
        exact = ours(bench_of(run, "rcwa", pixels=3 * pixels, polariser=30, **light))
        bench = bench_of(run, "beam", pixels=pixels, polariser=30, **light)
        pictures = {"rcwa": exact._replace(values=exact.values[:, 1::3]), "lcsim": ours(bench)}
        report("lcsim, rcwa", pictures["rcwa"])
        report("lcsim", pictures["lcsim"], pictures["rcwa"])
        drifting = bench_of(run, "beam", pixels=pixels, polariser=30, walk_off=True, **light)
        report("lcsim, walk-off", ours(drifting), pictures["rcwa"])
        add_dtmm(pictures, bench, "rcwa")
        sections[name] = pictures
    print(f"Not counted: {min(starts):.1f} to {max(starts):.1f} s to import and compile dtmm.")
    draw(cells, sections, given.output)
    print(f"Wrote {given.output}")


if __name__ == "__main__":
    main()
