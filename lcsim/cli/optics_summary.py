"""What `lcsim optics` prints."""

from lcsim.cli import screen
from lcsim.optics import Bench
from lcsim.optics.far_field import BRIGHT_ORDER
from lcsim.optics.grating import describe
from lcsim.results.files import JsonObject


def _stack(title: str, lines: list[str]) -> None:
    screen.say(f"{title}, from the lamp to the detector", "bold")
    for number, line in enumerate(lines, 1):
        screen.say(f"{number:3d}. {line}")


def _method(found: JsonObject) -> None:
    screen.say(f"Computed by the method {found['method']}.")
    if (own := found.get("spectrum_method", found["method"])) != found["method"]:
        screen.say(f"The spectrum is by the method {own}.")
    if (harmonics := found.get("harmonics")) and any(harmonics["reach"]):
        screen.say(
            f"It followed the orders to {describe(harmonics['reach'])}. With those to "
            f"{describe(harmonics['before'])}, none differs by more than {harmonics['change']:.1e}."
        )
    if condenser := found.get("condenser"):
        screen.say(
            f"The condenser has {condenser['rings']} rings of rays. With fewer, the picture "
            f"differs by {condenser['change']:.2%} of its peak."
        )
    for check in found["checks"]:
        size = f"{check['difference']:.1e}"
        screen.say(f"Checked: {check['method']} differs from {check['against']} by {size}.")
    screen.say("")


def _state(bench: Bench, name: str, found: JsonObject) -> None:
    run = bench.run
    when = f"{'step' if run.units.counts_steps else 't ='} {found['time']:g}"
    if run.units.counts_steps and found["time"] == run.times[-1] and run.status == "complete":
        when = "equilibrium"
    screen.say(f"{name.title()} at {when}: {found[name]:.6f} ({bench.setup.describe()})")
    parts = [f"Retardation {found['retardation']:.2f} nm"]
    if name == "transmission" and found["reflection"] > 5e-7:
        parts.append(f"reflection {found['reflection']:.6f}")
    parts += [f"absorption {found['absorption']:.6f}"] * bench.setup.absorbs
    screen.say("; ".join([*parts, f"by the method {found['method']}"]))
    p, s, left, right = (found[f"reflection_{part}"] for part in ("p", "s", "left", "right"))
    if p + s > 5e-5:
        screen.say(
            f"The reflected light{' before the analyser' * bench.setup.is_mirrored} is {p:.4f} p "
            f"and {s:.4f} s, or {left:.4f} left-handed and {right:.4f} right-handed."
        )


def _cone(found: JsonObject) -> None:
    screen.say("")
    _stack("The viewing cone's stack", found["viewing_cone_stack"])
    bright, dark = found["viewing_cone_states"].values()
    if bright == dark:
        screen.say(f"It shows the brightness of one state: {bright['name']}.")
        return
    for kind, state in found["viewing_cone_states"].items():
        screen.say(f"Its {kind} state is {state['name']}{', at rest' * state['is_settled']}.")
    shown = list(zip(*found["viewing_cone"].values(), strict=True))[::4]
    columns = ["degrees", "least contrast", "most leak", "median contrast at the rim"]
    screen.table("\nWithin each angle", columns, shown)


def _far_field(bench: Bench, found: JsonObject) -> None:
    titles = {"orders": "Orders", "reflected_orders": "Reflected orders"}
    for key in list(titles)[: 2 - bench.setup.is_mirrored]:
        rows = [row for row in found.get(key, []) if row["efficiency"] >= BRIGHT_ORDER]
        if rows:
            cells = [[round(value, 5) for value in row.values()] for row in rows]
            screen.table(f"\n{titles[key]} with 0.5% of the light or more", list(rows[0]), cells)
    if spot := found.get("focal_spot"):
        width = f" and {spot['width']:.3g} µm wide" if spot["width"] else ""
        place = f"{spot['distance']:.4g} µm from the cell"
        place = f"virtual, at {place}, as the lens diverges" if spot["is_virtual"] else place
        screen.say(
            f"The focus is {place}, {spot['peak']:.3g} times as bright as the source{width}."
        )


def print_summary(bench: Bench, found: JsonObject, has_maps: bool) -> None:
    name = "reflection" if bench.setup.is_mirrored else "transmission"
    rows = found.get("points")
    _stack("The stack" + " of the first point" * bool(rows), found["stack"])
    if "spectrum_stack" in found:
        _stack("The spectrum's stack", found["spectrum_stack"])
    _method(found)
    if rows:
        keys = list(rows[0])[: list(rows[0]).index("transmission")]
        columns = [
            *keys,
            name,
            *["absorption"] * bench.setup.absorbs,
            "retardation",
            "phase",
            "status",
        ]
        cells = [[row.get(column, "") for column in columns] for row in rows]
        screen.table(f"{name.title()}: {bench.setup.describe()}", columns, cells)
    else:
        _state(bench, name, found)
    if has_maps and found["phase_is_of_blocked_light"]:
        screen.say("The analyser passes no light, so the phase is that of the light before it.")
    for change in found.get("transitions", []):
        screen.say(
            f"{change['kind']} time, 10–90%: {change['duration']:.4g}{found['time_unit']} "
            f"after t = {change['start']:g} (from {change['first']:.3f} to {change['last']:.3f})"
        )
    if "viewing_cone" in found:
        _cone(found)
    _far_field(bench, found)
