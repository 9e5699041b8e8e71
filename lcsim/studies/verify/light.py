"""The numbers that `lcsim optics` has found for a run, found again for another run."""

from contextlib import suppress

import numpy as np

from lcsim.errors import InputError
from lcsim.optics import Bench, far_field
from lcsim.optics.setup import Choice
from lcsim.results.analysis.switching import switching_times, transitions
from lcsim.results.derived import is_current
from lcsim.results.files import JsonObject, read_json
from lcsim.results.run import Run
from lcsim.studies.verify.quantities import Quantity, whole


def computed_optics(run: Run) -> JsonObject:
    """Empty unless it was computed for the run as it stands."""
    path = run.path / "optics" / "optics.json"
    return read_json(path) if is_current(run.path, path) else {}


def _bench(run: Run, recorded: JsonObject) -> Bench:
    keys = recorded["setup"] | {"method": recorded["method"]}
    keys["wavelength"] = keys["wavelength"] or "white"
    diffracts = recorded["method"] == "beam"
    if "stack_is_ideal" in recorded:
        is_laminated = keys["polarisers"] == "laminated"
        keys["choice"] = Choice(recorded["method"], recorded["stack_is_ideal"], is_laminated)
    # The record has the indices at one wavelength. The run's own bring their dispersion.
    with suppress(InputError):
        own = Bench(run, diffracts, **{k: v for k, v in keys.items() if k not in ("n_o", "n_e")})
        indices = [getattr(own.setup.substance, k)(own.setup.wavelength) for k in ("n_o", "n_e")]
        if np.allclose(indices, [keys["n_o"], keys["n_e"]], rtol=1e-12, atol=0):
            return own
    return Bench(run, diffracts, **keys)


def optical_numbers(run: Run, recorded: JsonObject) -> dict[str, Quantity]:
    bench = _bench(run, recorded)
    index = run.index_at(None if run.units.counts_steps else min(recorded["time"], run.times[-1]))
    means = bench.light(index).means()
    powers = "transmission", "reflection", *["absorption"] * bench.setup.absorbs
    found = {name: whole(means[name], 1.0) for name in powers}
    # A retardation near zero counts against a radian of phase.
    radian = 1e9 * bench.setup.wavelength / (2 * np.pi)
    found["retardation"] = whole(means["retardation"], max(means["retardation"], radian), "nm")
    found["phase"] = whole(means["phase"], 0.0, "rad")
    if recorded.get("transitions"):
        switches = switching_times(run.config, run.times[-1])
        for change in transitions(run.times, bench.history(), switches):
            name = f"{change.kind}_time_{switches.index(change.start) + 1}"
            found[name] = whole(change.duration, unit=run.units.time)
    sides = {"order": far_field.orders, "reflected_order": far_field.reflected_orders}
    for name, rows_of in list(sides.items())[: 2 - bench.setup.is_mirrored]:
        rows = recorded.get(f"{name}s", [])
        bright = {
            (r["order_x"], r["order_y"]) for r in rows if r["efficiency"] >= far_field.BRIGHT_ORDER
        }
        for row in rows_of(bench, index) if bright else ():
            if (order := (row["order_x"], row["order_y"])) in bright:
                found["{}_{}_{}".format(name, *order)] = whole(row["efficiency"], 1.0)
    if recorded.get("focal_spot"):
        spot = far_field.focal_spot(bench, index)
        found["focal_distance"] = whole(spot.distance, unit="µm")
        found["focal_peak"] = whole(spot.peak)
    return found
