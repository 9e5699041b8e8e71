import numpy as np
import pytest
from support import FIRST, all_terms, cli, example, imbalance, last, table

import lcsim
from lcsim.errors import InputError, Stopped
from lcsim.results.files import write_table
from lcsim.studies.sweep import grid

MANUFACTURED = example("manufactured")
EXACT_3D = {
    "Q": [["p", "q", "r"], ["q", "r - p", "p*q"], ["r", "p*q", "-r"]],
    "u": "2 * sin(x + t) * exp(y/2 - z/2)",
}
FIELDS_3D = {
    "p": "0.6 * sin(2*x + z) * cos(y + t)",
    "q": "0.5 * cos(x*y + 2*t + z)",
    "r": "0.4 * sin(y - 2*z + t)",
}
IN_3D = all_terms(3) | {"constants": FIELDS_3D, "exact": EXACT_3D, "boundary": {}, "initial": None}
# Linear in space, so the elements hold it exactly and only the error in time is left.
LINEAR = {
    "p": "0.6 * sin(3*t + 1) * (x - y + z)",
    "q": "0.5 * cos(4*t) * (1 - x)",
    "r": "0.4 * t * y + 0.2",
}
LINEAR_3D = {
    "Q": [["p", "q", "r"], ["q", "r - p", "q"], ["r", "q", "-r"]],
    "u": "cos(2*t) * (x + 2*y - z)",
}


def study(source, folder, *settings, **options):
    return lcsim.convergence(source, folder, set=settings, **options).rows


def rates(rows):
    return [rows[-1][f"{name}_rate"] for name in ("Q_L2", "Q_H1", "u_L2", "u_H1")]


@pytest.mark.parametrize("degree", [1, 2])
def test_manufactured_orders_in_space_2d(tmp_path, degree):
    rows = study(
        MANUFACTURED,
        tmp_path,
        "convergence.levels=[8, 16]",
        f"scheme.degree={degree}",
        "time.end=0.05",
    )
    assert rates(rows) == pytest.approx([degree + 1, degree] * 2, abs=0.1)
    assert imbalance(lcsim.load(tmp_path / "space-16")) < 1e-8


def test_manufactured_orders_in_space_3d(tmp_path):
    rows = study(
        IN_3D, tmp_path, "convergence={in: space, levels: [4, 8]}", "time={end: 0.004, steps: 8}"
    )
    assert rates(rows) == pytest.approx([2, 1, 2, 1], abs=0.12)


@pytest.mark.parametrize(
    "sides", ["{all: {potential: 7, anchoring: initial}, left: insulating}", "{all: insulating}"]
)
def test_the_forcing_covers_free_and_insulating_sides(tmp_path, sides):
    rows = study(
        MANUFACTURED,
        tmp_path,
        "convergence.levels=[16, 32]",
        f"boundary={sides}",
        "time.end=0.05",
    )
    assert rates(rows) == pytest.approx([2, 1, 2, 1], abs=0.1)


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("scheme", "order"), [("convex_splitting", 1), ("discrete_gradient", 2)])
def test_manufactured_orders_in_time(tmp_path, dimension, scheme, order):
    exact = LINEAR_3D if dimension == 3 else {"Q": [["p", "q"], ["q", "-p"]], "u": LINEAR_3D["u"]}
    config = all_terms(dimension) | {
        "constants": LINEAR,
        "exact": exact,
        "boundary": {},
        "scheme": scheme,
    }
    rows = study(
        config, tmp_path, "convergence={in: time, levels: [40, 80]}", "time={end: 0.2, steps: 1}"
    )
    assert rates(rows) == pytest.approx([order] * 4, abs=0.1)


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("convex_splitting", [[2.707e-2, 4.064e-3], [1.345e-2, 2.010e-3]]),
        ("discrete_gradient", [[1.592e-4, 2.102e-5], [3.899e-5, 5.228e-6]]),
    ],
)
def test_the_reference_errors_in_time(tmp_path, scheme, expected):
    block = "convergence={in: time, levels: [40, 80], reference: 1280, "
    block += "reference_scheme: discrete_gradient}"
    rows = study(FIRST, tmp_path, block, "time.end=0.2", f"scheme.type={scheme}")
    assert np.array([[row["Q_H1"], row["u_H1"]] for row in rows]) == pytest.approx(
        np.array(expected), rel=2e-3
    )


def test_integrating_on_meshes_that_are_not_nested_gives_the_true_error(tmp_path):
    settings = ["convergence.levels=[7]", "time={end: 0.01, steps: 4}"]
    (true,) = study(MANUFACTURED, tmp_path, *settings)
    settings.append("convergence.reference=60")
    (integrated,) = study(MANUFACTURED, tmp_path, *settings)
    (interpolated,) = study(MANUFACTURED, tmp_path, *settings, "convergence.measure=interpolate")
    for name in ("Q_H1", "u_H1"):
        assert integrated[name] == pytest.approx(true[name], rel=0.01)
        assert interpolated[name] < 0.95 * true[name]


def test_finished_levels_are_reused_but_never_for_a_changed_config(tmp_path):
    settings = ["convergence={in: space, levels: [4], reference: 16}", "time.end=0.05"]
    with pytest.raises(Stopped):
        study(FIRST, tmp_path, *settings, walltime=0)
    first = study(FIRST, tmp_path, *settings)
    stamp = (tmp_path / "space-16" / "run.json").stat().st_mtime_ns
    assert study(FIRST, tmp_path, *settings, "convergence.levels=[4, 8]")[0] == first[0]
    assert (tmp_path / "space-16" / "run.json").stat().st_mtime_ns == stamp
    for change in ("parameters.eps2=0.1", "time.end=0.06"):
        with pytest.raises(InputError, match=change.split("=")[0]):
            study(FIRST, tmp_path, *settings, change)
    assert study(FIRST, tmp_path, *settings, "parameters.eps2=0.1", overwrite=True)[0] != first[0]


def test_the_convergence_command_on_two_ranks(tmp_path):
    output = cli(
        "convergence",
        FIRST,
        "--in=space",
        "--levels=4,8",
        "--reference=16",
        "--set=time.end=0.05",
        "-o",
        tmp_path / "two",
        ranks=2,
    )
    serial = study(
        FIRST,
        tmp_path / "one",
        "convergence={in: space, levels: [4, 8], reference: 16}",
        "time.end=0.05",
    )
    rows = table(tmp_path / "two" / "convergence.csv")
    assert (
        list(rows[0])[:6] == ["level", "size", "Q_L2", "Q_H1", "u_L2", "u_H1"]
        and output.count("Q_H1") == 1
    )
    assert {name: float(value) for name, value in rows[1].items()} == pytest.approx(
        serial[1], rel=1e-6
    )
    assert f"{serial[1]['u_H1_rate']:.2f}" in (tmp_path / "two" / "convergence.tex").read_text()
    assert (tmp_path / "two" / "convergence.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.3:0.1", ["0", "0.1", "0.2", "0.3"]),
        ("1:3:2,2:1:-1", ["1", "3", "2", "1"]),
        ("[4, 4],none", ["[4, 4]", "none"]),
    ],
)
def test_the_values_of_a_sweep(text, values):
    assert grid.values_of("key", text) == values


@pytest.mark.parametrize("text", ["1:2:0", "2:1:1", "0:1e9:1", "a:b:c", "1,,2"])
def test_a_bad_range_is_refused(text):
    with pytest.raises(InputError, match="--vary key"):
        grid.values_of("key", text)


def test_a_sweep_by_index_then_in_processes_with_a_failing_point(tmp_path, simulate):
    arguments = ["sweep", FIRST, "--set=mesh.cells=4", "--set=time.end=0.05", "-o", tmp_path]
    arguments += ["--vary=constants.amplitude=1,2", "--vary=parameters.c=4,-1"]
    cli(*arguments, "--index=2")
    assert [row["status"] for row in table(tmp_path / "sweep.csv")] == [
        "missing",
        "missing",
        "complete",
        "missing",
    ]
    assert "3 of 4 points to run" in cli(*arguments, "--jobs=2", status=3)
    rows = table(tmp_path / "sweep.csv")
    assert [row["status"] for row in rows] == ["complete", "failed"] * 2 and "ill-posed" in rows[1][
        "message"
    ]
    alone = simulate(FIRST, mesh__cells=4, time__end=0.05, constants__amplitude=1)
    assert float(rows[0]["energy"]) == pytest.approx(last(alone, "energy"), rel=1e-12)
    assert (tmp_path / "sweep.png").exists()
    assert "parameters.eps2" in cli(*arguments, "--set=parameters.eps2=0", status=2)
    cli(*arguments, "--set=parameters.eps2=0", "--index=0", "--overwrite")
    assert [row["status"] for row in table(tmp_path / "sweep.csv")][::2] == ["complete", "stale"]
    assert "holds a sweep over" in cli(*arguments[:6], "--vary=parameters.a=1,2", status=2)


def test_a_sweep_over_an_unknown_key_is_bad_input(tmp_path):
    assert "Did you mean 'eps2'" in cli(
        "sweep", FIRST, "--vary=parameters.esp2=1,2", cwd=tmp_path, status=2
    )


def test_users_text_is_no_formula_in_a_table(tmp_path):
    write_table(tmp_path / "t.csv", ["a", "b", "c"], [{"a": "=1+1", "b": "-0.5", "c": 'x,"y"\n'}])
    assert table(tmp_path / "t.csv") == [{"a": "'=1+1", "b": "-0.5", "c": 'x,"y"\n'}]
