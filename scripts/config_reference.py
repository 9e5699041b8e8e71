"""Write the tables of keys in docs/config.md from the schema. With --check, only compare."""

import json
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
    "Material": "`material`",
    "Truncation": "`truncation`",
    "Initial": "`initial`",
    "Random": "`initial.random`",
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


def row(key: str, entry: dict[str, Any], required: bool) -> str:
    choices = [
        choice for option in entry.get("anyOf", [entry]) for choice in option.get("enum", [])
    ]
    text = entry["description"] + (" One of " + ", ".join(f"`{c}`" for c in choices) + ".") * bool(
        choices
    )
    default = entry.get("default")
    shown = (
        "required" if required else "" if default in (None, [], {}) else f"`{json.dumps(default)}`"
    )
    return "| `{}` | {} | {} |".format(key, shown.replace('"', ""), text.replace("|", r"\|"))


def tables() -> str:
    definitions, lines = json_schema()["$defs"], []
    for name in sorted(definitions, key=list(SECTIONS).index):
        section = definitions[name]
        lines += ["", f"### {SECTIONS[name]}", "", section["description"], ""]
        lines += ["| key | default | meaning |", "|---|---|---|"]
        lines += [
            row(key, entry, key in section.get("required", []))
            for key, entry in section["properties"].items()
        ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    present = PAGE.read_text("utf-8")
    wanted = present[: present.index(MARK)] + MARK + tables()
    if "--check" in sys.argv:
        sys.exit(present != wanted)
    PAGE.write_text(wanted, "utf-8")
