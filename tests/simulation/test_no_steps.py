"""Runs with `time.end: 0`."""

import warnings

import numpy as np
import pytest
from support import EPS0, EPS_PAR, EPS_PERP, FIRST, SMALL, all_terms, assert_same, cell, cli, last

import lcsim
from lcsim.errors import InputError
from lcsim.plots.report import write_report

AT_ONCE = cell(volts=2, tilt=30, cells=10) | {"time": {"end": 0}}


def test_it_has_the_potential_and_can_be_reported(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        run = lcsim.run(AT_ONCE, tmp_path)
        write_report(run, tmp_path / "report.html", None)
    assert run.status == "complete" and run.times.tolist() == [0]
    assert run.u() == pytest.approx(2 * run.points[:, 0])
    along_z = EPS_PERP + (EPS_PAR - EPS_PERP) / 4
    assert last(run, "capacitance") == pytest.approx(EPS0 * along_z / 1e-6)
    with pytest.raises(InputError, match="time.end: 0"):
        lcsim.verify(run)


@pytest.mark.parametrize("later", [{"end": 2e-5}, {"end": 2e-5, "steps": 2}])
def test_resumed_it_is_a_fresh_run(later, tmp_path):
    lcsim.run(AT_ONCE, tmp_path / "a")
    resumed = lcsim.run(AT_ONCE | {"time": later}, tmp_path / "a", resume=True)
    assert_same(resumed, lcsim.run(AT_ONCE | {"time": later}, tmp_path / "b"), 1e-10)
    with pytest.raises(InputError, match="already reached|keys changed"):
        lcsim.run(AT_ONCE, tmp_path / "a", resume=True)


def test_studies_of_steps_refuse_it(tmp_path):
    with pytest.raises(InputError, match="time.end: is 0, so there are no steps"):
        lcsim.convergence(AT_ONCE, tmp_path / "c", refine="time", levels=[2, 4])
    (tmp_path / "c.csv").write_text("V (V),C (pF)\n1,100\n2,150\n")
    with pytest.raises(InputError, match="time.end: is 0, .* nothing to fit"):
        lcsim.fit(AT_ONCE, tmp_path / "f", data=tmp_path / "c.csv", free="K11", area="1 cm2")


@pytest.mark.slow
def test_two_ranks_begin_it_and_one_goes_on(tmp_path):
    cli("run", FIRST, *SMALL, "--set", "time.end=0", "-o", tmp_path / "a", ranks=2)
    cli("run", FIRST, *SMALL, "-o", tmp_path / "a", "--resume")
    cli("run", FIRST, *SMALL, "-o", tmp_path / "b")
    assert_same(lcsim.load(tmp_path / "a"), lcsim.load(tmp_path / "b"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_so_does_a_mesh_that_adapts(tmp_path):
    config, adapts = all_terms(2), ["mesh.adapt={max_vertices: 400}"]
    lcsim.run(config, tmp_path / "a", set=[*adapts, "time.end=0"])
    resumed = lcsim.run(config, tmp_path / "a", set=adapts, resume=True)
    fresh = lcsim.run(config, tmp_path / "b", set=adapts)
    assert np.abs(resumed.Q() - fresh.Q()).max() < 1e-7
