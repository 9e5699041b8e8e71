"""Write the tables of keys in docs/config.md from the schema. With --check, only compare."""

import json
import re
import sys
from pathlib import Path
from typing import Any

from lcsim.inputs.config.reader import json_schema

PAGE = Path(__file__).parent.parent / "docs" / "config.md"
MARK = "<!-- The rest is written by 'make docs'. -->\n"
SECTIONS = {
    "Mesh": "`mesh`",
    "Adapt": "`mesh.adapt`",
    "Parameters": "`parameters`",
    "Viscosities": "`parameters.viscosities`",
    "Material": "`material`",
    "Flow": "`flow`",
    "Truncation": "`truncation`",
    "Initial": "`initial`",
    "Random": "`initial.random`",
    "Noise": "`initial.noise`",
    "Side": "`boundary.SIDE`",
    "Anchoring": "`boundary.SIDE.anchoring`",
    "Waveform": "A `potential` as a waveform",
    "Electrode": "`electrodes.NAME`",
    "Dielectric": "`dielectrics.NAME`",
    "Exact": "`exact`",
    **{name: f"`{name.lower()}`" for name in ("Time", "Scheme", "Solver", "Output")},
    "Optics": "`optics`",
    "Layer": "An entry of `optics.below` or `optics.above`",
    "Mirror": "`optics.mirror`",
    **{name: f"`{name.lower()}`" for name in ("Checkpoint", "Convergence", "Sweep")},
}
# `exact` inherits these keys from every orientation, but refuses a file.
REFUSED = {"Exact": ("file", "unit", "axes", "columns", "sheet")}


def meaning(entry: dict[str, Any]) -> str:
    # A line break in a description would end its row of the table.
    text = " ".join(entry["description"].split())
    options = entry.get("anyOf", [entry])
    if choices := [f"`{choice}`" for option in options for choice in option.get("enum", [])]:
        is_list = any(option.get("type") == "array" for option in options)
        before, mark, default = text.partition(" Default:")
        text = f"{before} {'Any' if is_list else 'One'} of {', '.join(choices)}.{mark}{default}"
    return text.replace("|", r"\|")


def as_typed(default: object) -> str:
    if default in (None, [], {}):
        return ""
    if isinstance(default, float):
        return "`{}`".format(re.sub(r"e\+?(-?)0*", r"e\1", f"{default:g}"))
    return "`{}`".format(json.dumps(default).replace('"', ""))


def row(key: str, entry: dict[str, Any], required: bool) -> str:
    default = "required" if required else as_typed(entry.get("default"))
    return f"| `{key}` | {default} | {meaning(entry)} |"


def tables() -> str:
    definitions, lines = json_schema()["$defs"], []
    for name in sorted(definitions, key=list(SECTIONS).index):
        section = definitions[name]
        lines += ["", f"### {SECTIONS[name]}", "", section["description"], ""]
        lines += ["| key | default | meaning |", "|---|---|---|"]
        lines += [
            row(key, entry, key in section.get("required", []))
            for key, entry in section["properties"].items()
            if key not in REFUSED.get(name, ())
        ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    present = PAGE.read_text("utf-8")
    wanted = present[: present.index(MARK)] + MARK + tables()
    if "--check" in sys.argv:
        sys.exit(present != wanted)
    PAGE.write_text(wanted, "utf-8")
