import json
import re
import subprocess
import sys

import jsonschema
import pytest
import yaml
from support import FIRST, ROOT, cell, cli, example, write

from lcsim.errors import InputError
from lcsim.examples import catalogue
from lcsim.inputs.config.changes import changed_keys
from lcsim.inputs.config.hypotheses import hypotheses
from lcsim.inputs.config.reader import json_schema, load_config
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.memory import memory_available, memory_needed
from lcsim.simulation.setup.size import Size

CLEAN = FIRST.read_text("utf-8")


def read(tmp_path, content, *settings):
    path = tmp_path / "my cellé.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return prepare(load_config(path, settings)).config


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


AS_TYPED = {
    "exponent": edited("dt: 0.01", "dt: 1e-2"),
    "quoted": edited("eps1: 2.5", 'eps1: "2.5"'),
    "fraction": edited("eps2: 0.5", "eps2: 1/2"),
    "by another parameter": edited("eps3: 0.01", "eps3: L1/100"),
    "the paper's L": edited("L1: 1", "L: 1").replace("eps3: 0.01", "eps3: L/100"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": ("# Fréedericksz – 5°\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "upper case": CLEAN.upper(),
    "unicode minus": CLEAN.replace("-0.", "−0.").replace(" - ", " − "),
    "pasted": edited("2*pi*t", "2×π×t").replace("x^2", "x²"),
    "anchors": "x-shared: &k {beta1: &b 8}\n" + edited("beta1: 8, beta2: 8", "<<: *k, beta2: *b"),
    "steps": edited("dt: 0.01", "steps: 200"),
}


@pytest.mark.parametrize("name", AS_TYPED)
def test_a_config_as_people_type_it_means_the_same(tmp_path, name):
    assert changed_keys(read(tmp_path, CLEAN), read(tmp_path, AS_TYPED[name]), {"constants"}) == []


def test_the_comparison_sees_a_change(tmp_path):
    changed = read(tmp_path, CLEAN, "constants.amplitude=11", "mesh.cells.0=31")
    assert set(changed_keys(read(tmp_path, CLEAN), changed, set())) >= {
        "mesh.cells",
        "boundary.all.potential",
        "constants.amplitude",
    }


ORIENTATION = CLEAN[CLEAN.index("  director:") : CLEAN.index("boundary:")]
BOMB = "".join(f"x-{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12))
REFUSED = [
    (edited("  director", "\tdirector"), 7, "tab"),
    (edited("eps3: 0.01", "eps3: 0.01, EPS1: 3"), 3, "duplicate key"),
    (edited("eps1", "esp1"), 3, "parameters.esp1: unknown key. Did you mean 'eps1'"),
    (edited("time:", "tmie:"), 13, "Did you mean 'time'"),
    (edited("  all:", "  lefft:"), 10, "unknown side 'lefft'.*Did you mean 'left'"),
    (
        edited("potential: amplitude", "potential: amplitud"),
        11,
        "unknown name.*Did you mean 'amplitude'",
    ),
    (edited("smooth_clip", "smooth_clp"), 4, "Did you mean 'smooth_clip'"),
    (edited("dt: 0.01", "dt: 0,01"), 13, "decimal comma"),
    (edited("order: 2 *", "order: 2,5 *"), 8, "decimal comma"),
    (edited("[0.5, 0.5]", "[0,5, 0,5]"), 2, "decimal comma"),
    (edited(ORIENTATION, "  Q: [[1, 2], [0, -1]]\n"), 7, "symmetric and trace-free"),
    (edited(ORIENTATION, "  Q: [[1, 0], [0, 1]]\n"), 7, "symmetric and trace-free"),
    (edited("[1, 1]", "[0, 0]"), 7, "director: is zero"),
    (edited("[1, 1]", "[1, 1, 0]"), 7, "3 components"),
    (edited("eps2: 0.5", "eps2: .nan"), 3, "not finite"),
    (edited("eps2: 0.5", "eps2: inf"), 3, "not finite"),
    (edited("(x + 0.5) * sin", "1/(x + 0.5) * sin"), 11, "not finite.*-0.5"),
    (edited("order: 2 *", "order: sqrt(x) *"), 8, "order: is not finite"),
    (edited("dt: 0.01", "dt: 0.03"), 13, "not a whole number of steps"),
    (edited("anchoring: initial ", "anchoring: "), 12, "anchoring: has no value"),
    (edited("eps2: 0.5", "eps2: max(1, 2)"), 3, "quotes around"),
    (edited("c: 4", "c: 0"), 3, "parameters.c.*ill-posed"),
    (edited("L1: 1", "L1: -1"), 3, "parameters.L1.*ill-posed"),
    (edited("eps1: 2.5", "eps1: 0"), 3, "parameters.eps1.*ill-posed"),
    (edited("eps2: 0.5", "eps2: !!python/object/apply:os.getpid []"), 3, "tag"),
    (edited("eps2: 0.5", "eps2: 9^9^9"), 3, "too large"),
    (edited("[30, 30]", "[3000000, 3000000]"), 2, "memory"),
    ("x-deep: " + "[" * 500 + "]" * 500 + "\n" + CLEAN, 1, "too large"),
    ("x-0: &a0 [1]\n" + BOMB + CLEAN, r"\d+", "too large"),
    ("x-loop: &a [*a]\n" + CLEAN, 1, "too large"),
]


@pytest.mark.parametrize(("content", "line", "cause"), REFUSED, ids=[case[2] for case in REFUSED])
def test_a_bad_config_is_refused_with_its_line_and_cause(tmp_path, content, line, cause):
    with pytest.raises(InputError, match=rf"my cellé.yaml, line {line}: .*{cause}"):
        read(tmp_path, content)


def test_a_huge_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="1 MB"):
        read(tmp_path, CLEAN + "#" * 1_000_000)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("time.td=1", "--set time.td=1.*unknown key"),
        ("constants.amplitud=1", "no constant"),
        ("dt", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, setting, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, CLEAN, setting)


def test_the_command_gives_status_2_and_no_traceback(tmp_path):
    assert "Did you mean 'eps1'" in cli(
        "run", FIRST, "--set", "parameters.esp1=1", cwd=tmp_path, status=2
    )
    assert not list(tmp_path.iterdir())


def test_defaults_are_the_least_that_the_lemma_allows(tmp_path):
    scheme = read(tmp_path, CLEAN, "scheme=null", "parameters.c=5").scheme
    assert (scheme.type, scheme.beta1, scheme.beta2) == ("convex_splitting", 4, 5)


@pytest.mark.parametrize(
    ("setting", "failing"),
    [
        ("parameters.eps3=0", []),
        ("scheme.beta1=3", ["convexity", "convergence"]),
        ("time.dt=0.125", ["stability", "convergence"]),
        ("parameters.eps3=0.09", ["existence", "convergence"]),
        # 1.05 is above |ε2|R = 1, but smooth_clip overshoots R by d/(kπ).
        ("parameters.eps1=1.05", ["stability", "stability", "existence", "convergence"]),
    ],
)
def test_hypotheses(tmp_path, setting, failing):
    assert [h.result for h in hypotheses(read(tmp_path, CLEAN, setting)) if not h.holds] == failing


def test_a_named_side_replaces_all_and_says_so(tmp_path):
    layout = prepare(read(tmp_path, CLEAN, "boundary.left.potential=1")).layout
    middle_of_left = (layout.nodes[:, 0] == -0.5) & (abs(layout.nodes[:, 1]) < 0.5)
    assert (layout.anchor_of[middle_of_left] == -1).all()
    assert "this side is free" in layout.warnings[0]


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ([], None),
        (["boundary.all.potential={0: 0, 0.101: 3, 0.109: 0}"], "too fast"),
        (["boundary.all.potential={waveform: sine, amplitude: 1, frequency: 50}"], "too fast"),
        (["boundary.all.potential=mod(t, 1) < 0.01", "time.adaptive=true"], None),
        (["boundary.all.potential=x * sin(2*pi*100*t)"], "too fast"),
        (["boundary.all.anchoring={twist: 90 * exp(-((t - 1.004) / 1e-5)^2)}"], "too fast"),
        (["dielectrics={glass: {permittivity: 2, where: y < -0.39}}"], "cuts through cells"),
        (["dielectrics={glass: {permittivity: 2, where: y < -0.4}}"], None),
        (["electrodes={a: {side: top, potential: 1}, b: {side: left, potential: 0}}"], "touch"),
        (["time.steady=true"], "value at t = 0"),
        (["parameters.L2=-2", "parameters.L3=2"], None),
        (["parameters.L2=-2", "parameters.L3=2", "boundary.left=insulating"], "ill-posed"),
        (["parameters.d=3", "initial={twist: 0}"], "order is negative"),
    ],
)
def test_a_problem_that_may_mislead_gets_a_warning(tmp_path, settings, warning):
    found = warnings_for(prepare(read(tmp_path, CLEAN, "parameters.eps3=0", *settings)))
    assert [warning in text for text in found] == [True] * (warning is not None)


def test_a_material_without_a_lower_bound_is_refused():
    with pytest.raises(InputError, match="material.elasticity: has no lower bound"):
        load_config(cell(), ["material.K11=13e-12", "material.elasticity=cubic"])


@pytest.mark.parametrize("pitch", ["0", "inf", ".inf", "-Infinity"])
def test_a_pitch_of_zero_or_infinity_is_achiral(pitch):
    assert load_config(cell(), [f"material.pitch={pitch}"]).coefficients.chiral == 0


@pytest.mark.parametrize("setting", ["b=-2.133e6", "e11=1e-11", "E33=-1e-11", "p0=2e-6"])
def test_a_value_in_another_programs_convention_is_explained(setting):
    with pytest.raises(InputError, match=f"material.{setting.split('=')[0]}: .*convention"):
        load_config(cell(), [f"material.{setting}"])


@pytest.mark.parametrize(("K22", "breaks"), [(12.3e-12, False), (12.5e-12, True)])
def test_constants_that_break_ericksens_inequality_are_pointed_out(K22, breaks):
    found = warnings_for(prepare(load_config(cell(), [f"material.K22={K22}"])))
    assert ["Ericksen" in text for text in found] == [True] * breaks


def test_check_shows_the_derived_figures_of_a_material(tmp_path):
    output = cli("check", write(tmp_path / "cell.yaml", cell()))
    assert all(text in output for text in ("0.6274", "splay 0.775 V", "1.27 ms", " nm"))


@pytest.mark.parametrize("name", catalogue())
def test_each_example_fits_the_schema_and_survives_being_written_out(tmp_path, name):
    config = prepare(load_config(example(name))).config
    for text in (example(name).read_text("utf-8"), config.as_yaml()):
        jsonschema.validate(json.loads(json.dumps(yaml.safe_load(text))), json_schema())
    assert read(tmp_path, config.as_yaml()).as_dict() == config.as_dict()


def test_the_printed_schema_refuses_an_unknown_key():
    with pytest.raises(jsonschema.ValidationError, match="esp1"):
        jsonschema.validate(yaml.safe_load(edited("eps3", "esp1")), json.loads(cli("schema")))


def test_the_config_reference_is_in_step_with_the_schema():
    script = ROOT / "scripts" / "config_reference.py"
    assert subprocess.run([sys.executable, script, "--check"]).returncode == 0, "run 'make docs'"
    reference = (ROOT / "docs" / "config.md").read_text("utf-8")
    for section in json_schema()["$defs"].values():
        assert all(re.search(rf"^\| `{key}` ", reference, re.M) for key in section["properties"])


def test_the_memory_of_factors_and_of_ranks_that_share_a_node_counts():
    """The factors of 5CB on 38³ cells take 6.5 GB."""
    box = load_config(cell(), ["mesh={type: box, cells: 38, unit: um}", "solver=newton"])
    size = Size.of_shape(box.mesh, (0, 1, 2))
    alone, shared = memory_needed(box, size), memory_needed(box, size, 8)
    assert 6.5e9 < alone.busiest < 1.6 * 6.5e9 and shared.busiest < alone.busiest / 4
    assert shared.on_a_node(8) > alone.busiest
    assert "100000 ranks on one node" in warnings_for(prepare(load_config(cell())), 10**5, 10**5)[0]


def test_the_memory_of_an_adapting_mesh_counts_its_budget_and_the_remesher():
    """With 3,000 vertices, a run was measured at 1.03 GB, of which MMG took 0.65."""

    def box(budget):
        settings = ["mesh={type: box, cells: 8, unit: um}", f"mesh.adapt.max_vertices={budget}"]
        return prepare(load_config(cell(), settings))

    small, large = (memory_needed(case.config, case.size, 2) for case in (box(3000), box(10**6)))
    assert small.busiest == pytest.approx(1.03e9, rel=0.3) and small.other < 0.5e9
    assert large.busiest > 5 * small.busiest
    # It may never be reached, so it is no error.
    assert "lower mesh.adapt.max_vertices" in warnings_for(box(10**11))[0]


@pytest.mark.parametrize(
    ("line", "limit"),
    [("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
     ("4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes")],
)  # fmt: skip
def test_the_limit_of_the_jobs_own_cgroup_counts(tmp_path, line, limit):
    files = {"proc/self/cgroup": f"3:cpu:/other\n{line}\n", f"sys/fs/cgroup/{limit}": "123456789\n"}
    for name, text in (files | {"sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_available(tmp_path) == 123456789
