"""Meshes that follow the state, and the defects that they set free."""

import signal

import h5py
import numpy as np
import pytest
import yaml
from support import cell, cli, example, last, rows_in, start, table, threshold, wait_until, write

import lcsim
from lcsim.errors import InputError, SolverError
from lcsim.examples import FOLDER
from lcsim.inputs.config.reader import load_config
from lcsim.results.analysis.defects import lines_and_points, point_defects
from lcsim.simulation.adaptation.softening import widest_core
from lcsim.simulation.setup.case import prepare

ONE_CONSTANT = {"name": "5CB", "K11": 6e-12, "K22": 6e-12, "K33": 6e-12}
EQUILIBRIUM = 5 / 5**0.25


def disk(start=1.5, **mesh):
    """Two +1/2 defects, each so far from the centre."""
    turn = f"atan2(y - 0.03, x - {start} - 0.02) + atan2(y - 0.03, x + {start} - 0.02)"
    return {
        "mesh": {"type": "disk", "radius": 5, "cells": 40, "unit": "um"} | mesh,
        "material": ONE_CONSTANT,
        "initial": {"twist": f"({turn}) * 90 / pi"},
        "boundary": {"rim": {"anchoring": "homeotropic"}},
        "time": {"steady": True},
        "output": {"vtk": False},
    }


def pair(apart, cells=20, adapt=True, width=4, **sections):
    """A +1/2 and a −1/2 defect, in a square whose sides hold the director along x."""
    x, half = f"x - {apart / 200}", apart / 2
    turn = f"atan2(y - {apart / 150}, {x} - {half}) - atan2(y - {apart / 150}, {x} + {half})"
    corner = [width / 2] * 2
    mesh = {"type": "rectangle", "lower": [-c for c in corner], "upper": corner, "cells": cells}
    return {
        "mesh": mesh | {"unit": "um", "adapt": adapt},
        "material": ONE_CONSTANT,
        "initial": {"twist": f"({turn}) * 90 / pi"},
        "boundary": {"all": {"anchoring": {"twist": 0}}},
        "time": {"steady": True},
        "output": {"vtk": False},
    } | sections


def radii(run):
    return np.linalg.norm(point_defects(run, -1).positions, axis=1)


def imbalance(run):
    """From the separate columns, with what the transfers did."""
    rows = run.diagnostics
    lost = rows["dissipation"] + rows["numerical_dissipation"] - rows["boundary_work"]
    gap = np.diff(rows["energy"]) + (lost - rows["transfer"])[1:]
    return np.abs(gap).max() / max(np.abs(rows[name]).max() for name in ("elastic", "electric"))


def test_pinned_defects_are_said_to_be_no_result(simulate):
    with pytest.warns(UserWarning, match="pinned.*no result.*mesh.adapt.*coherence_length"):
        assert radii(simulate(disk(cells=20))).max() < 0.8 * EQUILIBRIUM


def test_an_enlarged_core_frees_them_and_keeps_the_order(simulate):
    run = simulate(disk(), material__coherence_length=1.5e-7)
    assert radii(run) == pytest.approx([EQUILIBRIUM] * 2, rel=0.015)
    assert np.median(run.order()) == pytest.approx(0.627, abs=0.005) and not run.info["warnings"]
    assert "coherence length is 150 nm" in run.info["notes"][0]


@pytest.mark.slow
def test_a_fixed_order_enlarges_no_core_and_says_that_it_pins(simulate):
    with pytest.warns(UserWarning) as told:
        run = simulate(disk(cells=10, adapt={"max_vertices": 400}), material__fixed_order=True)
    assert any("set material.fixed_order: false" in str(each.message) for each in told)
    assert run.diagnostics["vertices"].max() > 200 and np.allclose(run.order(), 0.627, atol=0.002)


def test_a_field_that_moves_a_softened_order_gets_a_warning(simulate):
    with pytest.warns(UserWarning, match="enlarged coherence length, the field moves the order"):
        simulate(cell(2), material__coherence_length=1e-7)


@pytest.mark.parametrize(
    "first", [1.5, *(pytest.param(s, marks=pytest.mark.slow) for s in (0.3, 4.2, 4.8))]
)
def test_two_halves_in_a_disk_reach_their_places_with_the_physical_core(simulate, first):
    run = simulate(disk(first, adapt=True))
    assert radii(run) == pytest.approx([EQUILIBRIUM] * 2, rel=0.01)
    assert run.diagnostics["vertices"].max() < 20_000 and imbalance(run) < 1e-8
    assert last(run, "coherence_length") < 4.1e-9 and not run.info["warnings"]


def test_a_small_budget_enlarges_the_core_and_says_so(simulate):
    with pytest.warns(UserWarning) as told:
        run = simulate(disk(cells=16, adapt={"max_vertices": 1500}))
    assert any("cores of defects are enlarged" in str(each.message) for each in told)
    assert run.diagnostics["vertices"].max() <= 1500 and last(run, "coherence_length") > 1e-8
    assert radii(run) == pytest.approx([EQUILIBRIUM] * 2, rel=0.03)


@pytest.mark.parametrize(
    "cells", [40, *(pytest.param(n, marks=pytest.mark.slow) for n in (5, 20, 90))]
)
def test_a_pair_annihilates_at_rest(simulate, cells):
    run = simulate(pair(2, cells))
    assert len(point_defects(run, 0).charges) == 2 and np.abs(run.director()[:, 0]).min() > 0.9999
    assert last(run, "vertices") < run.diagnostics["vertices"][0] / 2


def lifetime(run):
    """When the energy falls fastest."""
    rows = run.diagnostics
    late = rows["time"] > 0.05 * rows["time"][-1]
    return rows["time"][late][(rows["dissipation"] / rows["dt"].clip(1e-300))[late].argmax()]


@pytest.fixture(scope="module")
def annihilation(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    config = pair(0.1, width=0.4, adapt={"tolerance": 0.01}, time={"end": 6e-5, "tolerance": 0.01})
    config |= {"output": {"every": 4}, "checkpoint": {"every": 7}}
    return write(folder / "pair.yaml", config), lcsim.run(config, folder / "run")


def test_in_time_a_pair_meets_and_the_balance_closes(annihilation):
    run = annihilation[1]
    assert [len(point_defects(run, k).charges) for k in (0, -1)] == [2, 0]
    assert np.count_nonzero(run.diagnostics["transfer"]) > 1 and imbalance(run) < 1e-8


@pytest.mark.slow
def test_the_lifetime_converges_and_the_separation_follows_its_law(simulate):
    runs = [
        simulate(
            pair(0.5, width=2, time={"end": 2.2e-3, "tolerance": tolerance}),
            output={"every": 5, "vtk": False},
        )
        for tolerance in (0.02, 0.005)
    ]
    assert lifetime(runs[0]) == pytest.approx(life := lifetime(run := runs[1]), rel=0.01)
    early = np.flatnonzero((run.times > 0.1 * life) & (run.times < 0.9 * life))
    squares = [np.sum(np.diff(point_defects(run, k).positions, axis=0) ** 2) for k in early]
    assert np.corrcoef(run.times[early], squares)[0, 1] < -0.998


@pytest.mark.slow
def test_a_core_moves_a_good_part_of_its_size_in_each_step(simulate):
    """Each defect travels 60 coherence lengths. With time.tolerance: 1e-4 they meet as early."""
    runs = [
        simulate(pair(0.5, width=2, time={"end": 2.2e-3, "tolerance": tolerance}))
        for tolerance in (1e-3, 1e-4)
    ]
    assert lifetime(runs[0]) == pytest.approx(lifetime(runs[1]), rel=0.01)
    assert len(runs[0].diagnostics["step"]) < 400 and not runs[0].info["warnings"]


def around_a_sphere(folder, radius, initial):
    script = (FOLDER / "saturn_ring.geo").read_text("utf-8")
    (folder / "sphere.geo").write_text(f"{script}Mesh.ScalingFactor = {radius / 0.5};\n", "utf-8")
    config = yaml.safe_load(example("saturn_ring").read_text("utf-8"))
    config["mesh"]["path"] = str(folder / "sphere.geo")
    return config | {"initial": initial, "output": {"vtk": False}}


@pytest.mark.slow
def test_a_tilted_saturn_ring_lies_down_in_the_equator(simulate, tmp_path):
    run = simulate(around_a_sphere(tmp_path, 0.25, {"twist": "25 * exp(-2 * (x^2 + y^2 + z^2))"}))
    (first, _), (ring, points) = (lines_and_points(run, k) for k in (0, -1))
    assert np.ptp(first.points[:, 0]) > 0.1 and ring.count == 1 and not len(points.charges)
    assert np.abs(ring.points[:, 0]).max() < 0.01 and not run.info["warnings"]
    assert np.linalg.norm(ring.points, axis=1) / 0.25 == pytest.approx(1.11, abs=0.03)


@pytest.mark.slow
def test_a_hedgehog_beside_a_larger_sphere_stays_a_dipole(simulate, tmp_path):
    outward = [f"0.42 * {axis} / (x^2 + y^2 + z^2)^1.5" for axis in "xyz"]
    run = simulate(
        around_a_sphere(tmp_path, 0.5, {"director": [f"1 + {outward[0]}", *outward[1:]]})
    )
    lines, points = lines_and_points(run, -1)
    assert lines.count == 0 and points.charges.tolist() == [-1] and not run.info["warnings"]
    assert np.linalg.norm(points.positions) / 0.5 == pytest.approx(1.25, abs=0.06)


def test_results_on_a_changing_mesh_are_version_2_and_every_command_reads_them(annihilation):
    run = annihilation[1]
    assert run.info["format_version"] == 2 and len(run.mesh(0).points) != len(run.points)
    for index in range(len(run.times)):
        points, cells = run.mesh(index)
        assert len(run.Q(index)) == len(run.u(index)) == len(points) == cells.max() + 1
        assert len(points) == run.diagnostics["vertices"][run.steps[index]]
    cli("plot", run.path, "--mesh", "--defects", "--electrodes")
    cli("optics", run.path, "--thickness", 2, "--pixels", 16)
    cli("export", run.path, "--time", 0)
    cli("report", run.path)
    cli("defects", run.path)
    tracks = table(run.path / "defects" / "tracks.csv")
    assert {(row["track"], row["charge"]) for row in tracks} in (
        {("0", a), ("1", b)} for a, b in (("0.5", "-0.5"), ("-0.5", "0.5"))
    )


def test_a_fixed_mesh_is_still_version_1(simulate):
    run = simulate(cell(1))
    with h5py.File(run.folder.mesh) as file:
        assert file.attrs["format_version"] == 1 and set(file) == {"points", "cells", "region"}
    assert run.info["format_version"] == 1 and "transfer" not in run.diagnostics


def test_it_survives_a_kill_and_goes_on_with_other_ranks(annihilation, tmp_path):
    config, whole = annihilation
    process = start("run", config, "-o", tmp_path)
    wait_until(lambda: rows_in(tmp_path) > len(whole.diagnostics["step"]) // 3, process)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert "Resuming" in cli("run", config, "-o", tmp_path, "--resume", ranks=2)
    run = lcsim.load(tmp_path)
    assert lifetime(run) == pytest.approx(lifetime(whole), rel=0.05) and imbalance(run) < 1e-8
    assert all(len(run.Q(k)) == len(run.nodal("Q", k)) for k in range(len(run.times)))


def test_an_interval_resolves_its_boundary_layers(simulate):
    fine, adapted = simulate(cell(10, cells=4000)), simulate(cell(10, cells=10), mesh__adapt=True)
    assert last(adapted, "capacitance") == pytest.approx(last(fine, "capacitance"), rel=1e-4)
    assert len(adapted.points) < 400


@pytest.mark.parametrize("cells", [10, 100])
def test_a_splayed_cell_does_not_slip_into_bend(simulate, cells):
    config = cell(6, tilt="8 - 16 * z / 5", cells=cells) | {"material": "E7"}
    run = simulate(config, mesh__upper=5, mesh__adapt=True)
    assert last(run, "energy") == pytest.approx(
        -490.46e-6, rel=2e-4
    )  # on 4,000 cells; bend has −511


def test_a_narrow_periodic_strip_settles_at_the_energy_of_the_interval(simulate):
    strip = {"type": "rectangle", "upper": [0.05, 1], "cells": [1, 10], "plane": "xz"}
    run = simulate(
        cell(5, tilt=2) | {"mesh": strip | {"unit": "um", "periodic": ["x"], "adapt": True}}
    )
    per_area = last(simulate(cell(5, tilt=2, cells=2000)), "energy")
    assert last(run, "energy") == pytest.approx(0.05e-6 * per_area, rel=2e-4, abs=0)
    assert len(set(run.diagnostics["vertices"])) < 6 and not run.info["warnings"]


def test_in_time_an_interval_switches_as_a_fine_fixed_one(simulate):
    fine, adapted = (
        simulate(example("planar_cell"), **mesh)
        for mesh in ({"mesh__cells": 400}, {"mesh__cells": 8, "mesh__adapt": True})
    )
    expected = np.interp(
        adapted.diagnostics["time"], fine.diagnostics["time"], fine.diagnostics["probe_middle_tilt"]
    )
    assert np.abs(adapted.diagnostics["probe_middle_tilt"] - expected).max() < 0.3
    assert imbalance(adapted) < 1e-8


def test_bad_settings_name_their_key(simulate):
    for value, key in (("often", "mesh.adapt"), ({"max_vertices": 5}, "max_vertices")):
        with pytest.raises(InputError, match=key):
            simulate(cell(), mesh__adapt=value)
    with pytest.raises(InputError, match="coherence_length: is in metres"):
        simulate(cell(), material__coherence_length=100)


@pytest.mark.filterwarnings("ignore:this run holds defects")
@pytest.mark.parametrize(("director", "charge"), [(["X", "Y", "Z"], 1), (["-X", "-Y", "Z"], -1)])
def test_a_point_defect_is_found_in_3d(simulate, director, charge):
    config = {
        "mesh": {"type": "box", "cells": 10, "unit": "um"},
        "material": "5CB",
        "constants": {"X0": 0.52},
        "initial": {
            "director": [
                c.replace("X", "(x - X0)").replace("Y", "(y - 0.47)").replace("Z", "(z - 0.51)")
                for c in director
            ]
        },
        "time": {"dt": 1e-12, "steps": 1},
        "output": {"vtk": False},
    }
    lines, points = lines_and_points(simulate(config), 0)
    assert lines.count == 0 and points.charges.tolist() == [charge]
    assert np.linalg.norm(points.positions - [0.52, 0.47, 0.51]) < 0.1


def pad(cells, **adapt):
    """The field at the edges of this electrode is too strong for a coarse first mesh."""
    mesh = {"type": "rectangle", "plane": "xz", "upper": [20, 5], "cells": cells, "unit": "um"}
    return {
        "mesh": mesh | {"adapt": adapt or True},
        "material": "E7",
        "initial": {"tilt": 2},
        "boundary": {
            "bottom": {"potential": 0, "anchoring": "initial"},
            "top": {"anchoring": "initial"},
        },
        "electrodes": {"pad": {"side": "top", "where": "5 < x < 15", "potential": 5}},
        "time": {"steady": True},
        "output": {"vtk": False},
    }


@pytest.mark.slow
def test_a_coarse_first_mesh_makes_no_defects_at_an_electrode(simulate):
    coarse, fine = simulate(pad([20, 10])), simulate(pad([80, 20]))
    assert last(coarse, "capacitance") == pytest.approx(last(fine, "capacitance"), rel=2e-3, abs=0)
    assert not len(radii(coarse)) and not coarse.info["warnings"] and imbalance(coarse) < 1e-8


def test_a_core_is_no_wider_than_the_field_allows():
    """In a uniform field E, the electric coherence length is √(K / ε0 Δε) / E."""
    case = prepare(load_config(pad([4, 4]) | {"material": ONE_CONSTANT}))
    u, voltage = 2 * case.layout.nodes[:, 1], case.plan.adaptation.coherence_voltage
    length = threshold(6e-12) / np.pi / 2
    assert (widest_core(case.layout, u, voltage) / length) ** 2 == pytest.approx(0.2)


def test_a_failure_with_a_core_that_must_be_wide_names_the_core(simulate):
    with pytest.warns(UserWarning) as told, pytest.raises(SolverError, match="enlarged.*min_size"):
        simulate(pad([20, 10], min_size=0.5))
    assert any("shifts thresholds" in str(each.message) for each in told)
