"""A mesh that is shared out among ranks is the mesh that one rank makes, row for row."""

import subprocess
import sys

import pytest
from support import ENVIRONMENT, ROOT


def on_ranks(ranks, *arguments):
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "mpi4py"]
    script = ROOT / "tests" / "in_parts.py"
    done = subprocess.run(
        [*command, script, *arguments], env=ENVIRONMENT, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("ranks", [3, pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.parametrize("check", ["layouts", "files", "faults"])
def test_the_parts_are_those_of_the_whole(tmp_path, ranks, check):
    assert f"{check} hold" in on_ranks(ranks, check, tmp_path)


@pytest.mark.parametrize("ranks", [3, pytest.param(7, marks=pytest.mark.slow)])
def test_runs_on_parts_give_the_results_of_one_rank(tmp_path, ranks):
    on_ranks(1, "runs", tmp_path)
    assert "runs hold" in on_ranks(ranks, "runs", tmp_path)
