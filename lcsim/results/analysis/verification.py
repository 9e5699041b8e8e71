"""verify.json in words, for the terminal and the report."""

import math

from lcsim.results.analysis.description import percent
from lcsim.results.derived import is_current
from lcsim.results.files import JsonObject, read_json
from lcsim.results.run import Run
from lcsim.results.study import VERIFY_FILE

_SOURCES = {"mesh": "the mesh", "steps": "the steps", "core": "the enlarged core"}


def verification_of(run: Run) -> JsonObject:
    """Empty unless the run has been verified as it stands."""
    path = run.path / VERIFY_FILE
    return read_json(path) if is_current(run.path, path) else {}


def _to_its_error(value: float, error: float) -> str:
    """With the digits that the error leaves a meaning, and one more."""
    digits = math.ceil(math.log10(abs(value) / error)) + 1 if value and error else 6
    return f"{float(f'{value:.{min(max(digits, 2), 7)}g}') + 0.0:.7g}"


def error_table(found: JsonObject) -> tuple[list[str], list[list[str]]]:
    """Quantities that are zero to rounding in every run are left out."""
    in_time = any("at" in each for each in found["quantities"].values())
    rows = []
    for name, each in found["quantities"].items():
        error, largest = each["error"], each.get("largest_error")
        if max(abs(each["value"]), error, largest or 0) > 1e-10 * (each["scale"] or 1):
            source = max(each["errors"], key=each["errors"].get) if error else ""
            values = [_to_its_error(each[key], error) for key in ("value", "best")]
            rows.append([name, values[0], f"{error:.2g}", values[1], each["unit"], source])
            if in_time:
                rows[-1].append(f"{largest:.2g} at t = {each['at']:.3g}" if largest else "")
    heads = ["quantity", "value", "error", "best value", "unit", "mostly from"]
    return heads + ["largest error on the way"] * in_time, rows


def advice(found: JsonObject) -> list[str]:
    parts = (f"{_SOURCES[k]} {percent(error)}" for k, error in found["relative_errors"].items())
    lines = [f"The largest error from each source: {', '.join(parts)}."]
    if found["singular_edges"]:
        lines.append(
            "The field is singular at the electrodes' edges, so the mesh converges slowly."
        )
    accuracy, settings = f"{100 * found['accuracy']:g}%", found["settings"]
    if found["different_state"]:
        runs = ", ".join(f"verify/{name}" for name in found["runs"])
        return [*lines, f"Look at {runs} in its folder, and go on with the one that differs."]
    if not found["is_complete"]:
        return [*lines, "No settings are advised until the cause of the first warning is mended."]
    if settings is None:
        beyond = "is beyond the reach of any mesh and steps that can be run"
        return [
            *lines,
            f"An error of {accuracy} in all of these {beyond}. Raise --accuracy.",
        ]
    if not settings:
        return [*lines, f"Each error is within {accuracy} of its quantity's scale."]
    flags = " ".join(f"--set '{each}'" if "[" in each else f"--set {each}" for each in settings)
    return [*lines, f"For an error of {accuracy}, run it in a new folder with: {flags}"]
