"""A large run is worked through in pieces, with the answers that it would give whole."""

import numpy as np
import pytest
from typer.testing import CliRunner

import lcsim
from lcsim.cli import app
from lcsim.results import meshes, rows
from lcsim.results.run import Run

RING = "(hypot(x - 2, y - 1.6) - 0.9)"
TURN = f"atan2(z - 1.23, {RING}) / 2"
CELLS = {
    "ring": {
        "mesh": {"type": "box", "upper": [4, 3, 2], "cells": [12, 9, 8], "unit": "um"},
        "dielectrics": {"post": {"permittivity": 3, "where": "z < 0.5 and x > 2"}},
        "initial": {
            "director": [
                f"sin({TURN}) * (x - 2) / hypot(x - 2, y - 1.6)",
                f"sin({TURN}) * (y - 1.6) / hypot(x - 2, y - 1.6)",
                f"cos({TURN})",
            ]
        },
        "boundary": {"bottom": {"potential": 0}, "top": {"potential": 1}},
    },
    "disk": {
        "mesh": {"type": "disk", "cells": 26, "plane": "xz", "unit": "um"},
        "initial": {"tilt": "atan2(z - 0.11, x - 0.23) * 90 / pi"},
        "scheme": {"degree": 2},
    },
}


def outcomes(path, folder):
    calls = [
        ["plot", "--mesh", "--defects", "-o", folder],
        ["defects", "-o", folder],
        ["export", "--shape", "9,8,7", "-o", folder / "fields.npz"],
        ["export", "--permittivity", "static", "--shape", "9,8,7", "-o", folder / "static.npz"],
        [
            "optics",
            "--pixels",
            "24",
            "--layers",
            "20",
            "--method",
            "jones",
            "-o",
            folder / "optics",
        ],
    ]
    for name, *flags in calls:
        done = CliRunner().invoke(app, [name, str(path), *map(str, flags)], catch_exceptions=False)
        assert done.exit_code == 0, done.output
    found = {
        f"{file.name}/{key}": values
        for file in folder.rglob("*.npz")
        for key, values in np.load(file).items()
        if values.dtype.kind == "f" and key != "n"
    }
    return found | {"defects": np.loadtxt(folder / "summary.csv", delimiter=",", skiprows=1)}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CELLS)
def test_pieces_give_what_the_whole_gives_and_no_whole_array_is_read(tmp_path, monkeypatch, name):
    config = CELLS[name] | {"material": "5CB", "time": {"end": 0}}
    run = lcsim.run(config, tmp_path / "run")
    half = {"cells": 7} | ({"radius": 0.9} if name == "disk" else {})
    heir = config | {"mesh": config["mesh"] | half, "initial": {"from": str(run.path)}}
    heirs = [heir | {"dielectrics": {"post": {"permittivity": 3, "where": "z < 0.6"}}}]
    heirs.append(config | {"initial": heir["initial"]})
    whole, starts = outcomes(run.path, tmp_path / "whole"), [*map(lcsim.initial_state, heirs)]
    assert whole["defects"][1] >= 1

    def forbidden(*_):
        raise AssertionError("a whole array was read")

    monkeypatch.setattr(meshes, "CELLS_AT_ONCE", 333)
    monkeypatch.setattr(rows, "ROWS_AT_ONCE", 200)
    monkeypatch.setattr(meshes, "read_mesh", forbidden)
    monkeypatch.setattr(Run, "nodal", forbidden)
    in_pieces = outcomes(run.path, tmp_path / "pieces")
    assert in_pieces.keys() == whole.keys() and len(whole) > 12
    for key, values in whole.items():
        np.testing.assert_allclose(in_pieces[key], values, atol=1e-9, err_msg=key)
    for each, start in zip(heirs, starts, strict=True):
        np.testing.assert_allclose(lcsim.initial_state(each).Q(), start.Q(), atol=1e-12)
