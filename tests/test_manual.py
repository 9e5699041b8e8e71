"""The manual's commands and Python blocks are run as printed, and its numbers are checked."""

import contextlib
import io
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import FIRST, ROOT, cell, last, table
from typer.testing import CliRunner

import lcsim
from lcsim.cli import app, screen
from lcsim.examples import catalogue
from lcsim.plots import report, stability
from lcsim.plots.fields import PlaneView
from lcsim.results.record import BALANCE_TOLERANCE

gallery = runpy.run_path(str(ROOT / "scripts" / "gallery.py"))
blocks, commands, pictures = gallery["blocks"], gallery["commands"], gallery["pictures"]
DOCS = ROOT / "docs"
README, TUTORIAL, GALLERY, PYTHON = (
    path.read_text("utf-8")
    for path in (ROOT / "README.md", DOCS / "tutorial.md", DOCS / "gallery.md", DOCS / "python.md")
)
ACTIVATE = "source .venv/bin/activate"


@pytest.fixture(autouse=True)
def short_reports(monkeypatch):
    """Drawing every frame of the slider would take a third of the time of these tests."""
    monkeypatch.setattr(report, "_MOST_FRAMES", 3)


def shell(line):
    """In this process, which saves loading Firedrake for each line. Returns what it printed."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "cp":
        shutil.copy(*arguments)
        return ""
    assert program == "lcsim", f"teach this test to run '{line}'"
    screen.console.cache_clear()
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    screen.console.cache_clear()
    assert done.exit_code == 0, done.output
    return done.output


def python(block, names):
    """The comment after a print is what it prints, if that begins with a digit."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(block, names)
    for promised in re.findall(r"^print\(.*\)  # (\d.*)$", block, re.MULTILINE):
        assert promised in output.getvalue().splitlines()


def follow(page, folder):
    """Does what a page says, in its order. Returns what each command printed, and the variables."""
    printed, names = {}, {}
    with contextlib.chdir(folder):
        for fence in re.finditer(r"^```(\S*)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
            assert fence[1] in ("sh", "python", "{eval-rst}"), fence[0]
            if fence[1] == "python":
                python(fence[2], names)
            for line in commands(fence[0]):
                if not line.startswith(("make ", ACTIVATE)):
                    printed[line] = shell(line)
    return printed, names


def assert_says(page, *phrases):
    for phrase in phrases:
        assert phrase in " ".join(page.split())


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


def check_description(printed):
    volts = re.search(r"splay (\S+) V", printed["lcsim check capacitance_cell.yaml"])[1]
    assert_says(TUTORIAL, f"of {volts} V for splay")


def check_fit(results):
    found = read(results / "capacitance_cell-fit/fit.json")
    for key, unit in {"K11": 1e-12, "K33": 1e-12, "eps_par": 1}.items():
        row = re.search(rf"^\| `{key}`.*?\|(.*)\|$", TUTORIAL, re.MULTILINE)[1]
        _, *quoted, truth = map(float, row.split("|"))
        seen = [found[k][f"material.{key}"] / unit for k in ("values", "errors", "total_errors")]
        assert seen == pytest.approx(quoted, abs=0.006)
        assert abs(seen[0] - truth) < 2 * seen[1]


def check_threshold(results, mode):
    found = read(results / "cell-threshold/threshold.json")
    assert_says(TUTORIAL, f"stability at {found['value']:.2f} V", f"*{found['kind']}*")
    curves = {line.get_label(): line.get_data() for line in mode.axes[0].lines}
    z, tilt = curves.pop("tilt")
    assert tilt == pytest.approx(np.sin(np.pi * z / 5), abs=0.01)
    assert all(np.abs(values).max() < 0.01 for _, values in curves.values())


def check_switching(results):
    tilt = lcsim.load(results / "cell").diagnostics["probe_middle_tilt"]
    assert_says(TUTORIAL, f"in the middle rises to {tilt.max():.0f}°")
    # The order is all but constant, so extremes.png would be a flat line.
    drawn = {path.name for path in (results / "cell/plots").glob("*.png")}
    assert drawn == {"fields.png", "energy.png", "probes.png"}


def check_colour(results):
    found = read(results / "cell/optics/optics.json")
    assert_says(TUTORIAL, f"The retardation is {found['retardation']:.0f} nm")
    red, green, blue = found["colour"]
    assert min(red, blue) > 3 * green  # purple
    spectrum = found["spectrum"]
    assert spectrum["wavelength"][np.argmin(spectrum["transmission"])] == pytest.approx(550, abs=3)


def check_shutter(results):
    found = read(results / "thin/optics/optics.json")
    (fall, rise), cone = found["transitions"], found["viewing_cone"]
    least = dict(zip(cone["incidence"], cone["least_contrast"], strict=True))
    assert_says(
        TUTORIAL,
        f"from {fall['first']:.2f} to {fall['last']:.2f} in {1e3 * fall['duration']:.2f} ms",
        f"recovers in {1e3 * rise['duration']:.1f} ms",
        f"is {least[0]:.0f} head-on, but as low as {least[40]:.1f} within 40°",
    )
    # The cone compares the two states in which the cell comes to rest. Its glass adds fringes.
    head_on = table(results / "thin/optics/viewing_cone.csv")[0]
    assert float(head_on["bright"]) == pytest.approx(rise["last"], abs=0.01)
    assert float(head_on["dark"]) == pytest.approx(fall["last"], abs=0.002)
    assert (results / "thin/report.html").exists()


def check_messages(printed):
    everything = "".join(printed.values())
    held_fixed, swings = re.findall(r"^warning: (.*)", everything, re.MULTILINE)
    assert "--known" in held_fixed and "thinner cell" in swings
    written = re.findall(r"^wrote (.*)", everything, re.MULTILINE)
    assert len(written) == len(set(written)), "a command overwrites another's file"


def test_the_tutorial(tmp_path, monkeypatch):
    """One test, since each step needs the last, and two workers would each repeat a fixture."""
    modes, draw = [], stability.modes
    monkeypatch.setattr(stability, "modes", lambda *given: modes.append(draw(*given)) or modes[-1])
    printed, _ = follow(TUTORIAL, tmp_path)
    results = tmp_path / "results"
    check_description(printed)
    check_fit(results)
    check_threshold(results, *modes)
    check_switching(results)
    check_colour(results)
    check_shutter(results)
    check_messages(printed)
    for sources in pictures(TUTORIAL).values():
        assert all((tmp_path / source).exists() for source in sources)


def test_the_readme(tmp_path):
    printed, _ = follow(README, tmp_path)
    assert not any("warning:" in output for output in printed.values())
    results = tmp_path / "results/planar_cell"
    assert (results / "report.html").exists()
    # The gallery's first section is about the same run.
    fall, rise = read(results / "optics/optics.json")["transitions"]
    assert_says(
        GALLERY,
        f"tilts to {lcsim.load(results).diagnostics['probe_middle_tilt'].max():.0f}°",
        f"darkens in {1e3 * fall['duration']:.2f} ms",
        f"recovers in {1e3 * rise['duration']:.1f} ms",
    )


def test_the_accuracy_that_the_readme_claims(simulate):
    assert_says(README, "tilt at 1 V is within 0.05° of Oseen–Frank", "is off by 1e-8")
    assert last(simulate(cell(volts=1)), "probe_mid_tilt") == pytest.approx(44.801, abs=0.05)
    assert BALANCE_TOLERANCE == 1e-8


def test_the_python_page(tmp_path):
    assert blocks(PYTHON, "python")
    _, names = follow(PYTHON, tmp_path)
    low, high = names["curve"]["capacitance"]
    assert 0 < low < high


@pytest.mark.parametrize("page", [README, TUTORIAL], ids=["readme", "tutorial"])
def test_the_make_targets_exist(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
    assert set(re.findall(r"(?:^|`)make ([\w-]+)", page, re.MULTILINE)) <= set(targets)


def test_every_example_has_a_section_with_a_question_and_a_picture():
    shown = set()
    for section in gallery["sections"]():
        shown |= set(re.findall(r"^lcsim init (\w+)", section, re.MULTILINE))
        assert "?" in section.split("```")[0] and pictures(section), section
    assert shown == set(catalogue())


def test_every_picture_exists_and_can_be_drawn_again():
    linked = {
        page.parent / target
        for page in (ROOT / "README.md", *DOCS.glob("*.md"))
        for target in re.findall(r"!\[[^]]*\]\(([^)\s]+)", page.read_text("utf-8"))
    }
    assert [path for path in linked if not path.exists()] == []
    assert {path.stem for path in (DOCS / "gallery").iterdir()} == {*pictures(TUTORIAL + GALLERY)}


def light(results, name):
    return read(results / name / "optics/optics.json")


def twisted_nematic(results):
    points = light(results, "twisted_nematic-sweep")["points"]
    seen = {float(row["constants.volts"]): row["transmission"] for row in points}
    assert seen[0.75] > 0.99
    return [f"falls to {seen[1.5]:.2f} at 1.5 V"]


def vertical_alignment(results):
    cones = light(results, "vertical_alignment"), read(results / "no_films/optics.json")
    films, none = (
        np.interp(40, each["viewing_cone"]["incidence"], each["viewing_cone"]["least_contrast"])
        for each in cones
    )
    return [f"at least {films // 10 * 10:.0f} within 40°", f"falls to {none:.1f}"]


def lens(results):
    spot = light(results, "lens")["focal_spot"]
    return [
        f"gathers at {spot['distance'] / 1000:.2f} mm",
        f"{spot['width']:.1f} µm wide and {spot['peak']:.0f} times as bright",
    ]


def phase_modulator(results):
    found = light(results, "phase_modulator")
    *_, second, first = sorted(found["orders"], key=lambda row: row["efficiency"])
    assert first["order_x"] == -1
    parts = first["efficiency"], second["efficiency"], found["reflection"]
    return [
        "gets {:.0%} of the light, and the next strongest gets {:.0%}. In all, {:.0%}".format(
            *parts
        )
    ]


def guest_host(results):
    (rise,) = light(results, "guest_host")["transitions"]
    return [f"from {rise['first']:.2f} to {rise['last']:.2f}"]


def polarisation_grating(results):
    rows = read(results / "polarisation_grating-initial/optics.json")["reflected_orders"]
    best = max(rows, key=lambda row: row["efficiency"])
    return [f"{best['efficiency']:.0%} of the right-handed", f"at {best['angle']:.0f}° from"]


def capacitance_cell(results):
    return [f"up to {read(results / 'capacitance_cell-threshold/threshold.json')['value']:.3f} V"]


def increasing_field(results):
    largest = lcsim.load(results / "increasing_field").diagnostics["max_entry"].max()
    return [f"reaches {largest:.2f}"]


def freedericksz_sweep(results):
    rows = table(results / "freedericksz_sweep-sweep/sweep.csv")
    held = max(int(r["constants.strength"]) for r in rows if float(r["probe_centre_twist"]) > 45)
    return [f"between the strengths {held} and {held + 1}"]


def truncation_a(results):
    run = lcsim.load(results / "no_truncation")
    return [f"reaches {last(run, 'max_eigenvalue'):.0f} at t = {last(run, 'time'):.2f}"]


def manufactured(results):
    row = table(results / "manufactured-in-space/convergence.csv")[-1]
    return [f"{float(row['Q_H1_rate']):.2f} in H¹ and {float(row['Q_L2_rate']):.2f} in L²"]


# By the name of a section's first example. Each returns the phrases that its results bear out.
QUOTED = {
    each.__name__: each
    for each in (
        twisted_nematic, vertical_alignment, lens, phase_modulator, capacitance_cell,
        increasing_field, freedericksz_sweep, truncation_a, manufactured,
        guest_host, polarisation_grating,
    )
}  # fmt: skip
SECTIONS = {re.search(r"lcsim init (\w+)", each)[1]: each for each in gallery["sections"]()}


@pytest.mark.slow
@pytest.mark.parametrize("name", QUOTED)
def test_the_numbers_of_the_gallery(name, tmp_path):
    for line in commands(SECTIONS[name]):
        gallery["run"](line, tmp_path)
    assert_says(SECTIONS[name], *QUOTED[name](tmp_path / "results"))


def test_a_potential_that_was_switched_off_is_not_drawn(simulate):
    """The in-plane cell has 2e-12 V left at its switch, which would fill the picture with noise."""
    run = simulate(FIRST, mesh__cells=4, time__end=0.01)
    assert not PlaneView(run, [-1]).shows_order
    with h5py.File(run.folder.snapshot(run.steps[-1]), "r+") as file:
        file["u"][:] = 2e-12 * run.points[:, 0]
    assert PlaneView(run, [-1]).shows_order
