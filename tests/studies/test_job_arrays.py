"""Sweeps as batch systems run them: under a launcher, and as tasks side by side."""

import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT, FIRST, cli, command, table

import lcsim
from lcsim.results import lock
from lcsim.simulation.invocation import invoked, seconds
from lcsim.studies.sweep import table as sweep_table
from lcsim.studies.sweep.runner import Sweep

TINY = ["--set=mesh.cells=4", "--set=time.end=0.05"]
# As on a file system that is mounted without locks.
NO_FLOCK = """import errno, fcntl
def flock(*arguments): raise OSError(errno.ENOSYS, "")
fcntl.flock = flock
"""


def python(code, *arguments, **variables):
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=ENVIRONMENT | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_workers_under_a_launcher_of_one_rank(tmp_path):
    sweep = command("sweep", FIRST, *TINY, "--vary=parameters.a=1,2", "--jobs=2", "-o", tmp_path)
    subprocess.run(["mpiexec", "-n", "1", *sweep], env=ENVIRONMENT, timeout=200, check=True)
    assert [row["status"] for row in table(tmp_path / "sweep.csv")] == ["complete"] * 2


@pytest.mark.parametrize("prelude", ["", NO_FLOCK], ids=["flock", "no flock"])
def test_tasks_of_a_continued_sweep_may_start_together_and_in_any_order(tmp_path, prelude):
    arguments = ["sweep", FIRST, *TINY, "--vary=parameters.a=1:4:1", "--continue", "-o", tmp_path]
    code = prelude + "import lcsim.cli; lcsim.cli.main()"
    for task in [python(code, *arguments, f"--index={i}") for i in (3, 2, 0)]:
        assert (output := task.communicate(timeout=300)[0]) and task.returncode == 0, output
    rows = table(tmp_path / "sweep.csv")
    runs = [lcsim.load(tmp_path / row["folder"]) for row in rows]
    assert [row["status"] for row in rows] == ["complete"] * 4
    assert all(run.info["jobs"] == 1 for run in runs) and not list(tmp_path.rglob("*.partial"))
    assert np.allclose(runs[3].Q(0), runs[2].Q(-1), atol=1e-15)


def test_many_writers_of_one_file_and_their_turns_without_flock(tmp_path):
    code = (
        NO_FLOCK
        + """import pathlib, sys
from lcsim.results.files import write_text
from lcsim.results.lock import locked
folder = pathlib.Path(sys.argv[1])
for _ in range(25):
    write_text(folder / "picture", "whole")
    with locked(folder, 100):
        write_text(folder / "count", (folder / "count").read_text() + "1")
"""
    )
    (tmp_path / "count").write_text("")
    for writer in [python(code, tmp_path) for _ in range(6)]:
        assert writer.communicate(timeout=200)[0] == "" and writer.returncode == 0
    assert len((tmp_path / "count").read_text()) == 150


def test_without_flock_a_live_holder_is_noticed_and_a_dead_one_is_not(tmp_path, monkeypatch):
    code = NO_FLOCK + "import pathlib, sys, time; from lcsim.results.lock import locked\n"
    holder = python(
        code + "with locked(pathlib.Path(sys.argv[1])): print(flush=True); time.sleep(99)", tmp_path
    )
    holder.stdout.readline()
    monkeypatch.setattr("fcntl.flock", None)
    exec(NO_FLOCK, {})
    with pytest.raises(lock.InUse), lock.locked(tmp_path, 0.1):
        pass
    holder.kill()
    holder.communicate()
    monkeypatch.setattr(lock, "_SILENCE", 0.3)
    for left_by in (None, "another-node 1"):
        if left_by:
            (tmp_path / ".lock.held").write_text(left_by)
        with lock.locked(tmp_path, 0.1):
            assert (tmp_path / ".lock.held").exists()
    assert not (tmp_path / ".lock.held").exists()


def test_a_stride_fits_a_long_sweep_into_an_array(tmp_path):
    long = ["sweep", FIRST, "--vary=parameters.a=1:2500:1", "-o", tmp_path, *TINY]
    assert "--stride 1000" in cli(*long, "--count")
    assert cli(*long, "--count", "--stride=1000") == "1000\n"
    cli(*long, "--index=600", "--stride=1000")
    done = [row for row in table(tmp_path / "sweep.csv") if row["status"] == "complete"]
    assert [row["parameters.a"] for row in done] == ["601", "1601"]


def test_collecting_again_reads_only_the_points_that_have_changed(tmp_path, monkeypatch):
    settings, vary = [flag.removeprefix("--set=") for flag in TINY], ["parameters.a=1,2,3"]
    with invoked(FIRST, tmp_path, "", settings) as call:
        study, read, row = Sweep(call, vary, False), [], sweep_table._row
    monkeypatch.setattr(sweep_table, "_row", lambda *a: read.append(a[1].name) or row(*a))
    for point in study.points:
        lcsim.run(FIRST, tmp_path / point.name, set=settings + point.settings)
        rows = study._collect()
    assert len(read) == 3 + 2 and [row["status"] for row in rows] == ["complete"] * 3
    with invoked(FIRST, tmp_path, "", [*settings, "parameters.c=5"]) as call:
        other = Sweep(call, vary, False)
    assert [row["status"] for row in other._collect()] == ["stale"] * 3


@pytest.mark.parametrize(
    ("text", "total"),
    [("90", 90), ("30:00", 1800), ("1:30:00", 5400), ("1-2", 93600), ("1-0:30", 88200)],
)
def test_wall_times(text, total):
    assert seconds(text) == total


def test_a_bare_wall_time_says_that_it_is_seconds(tmp_path):
    assert "minutes to SLURM" in cli("run", FIRST, *TINY, "-o", tmp_path, "--walltime=900")


@pytest.mark.parametrize(
    ("variables", "launched"),
    [
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, False),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1"}, True),
        ({"PMI_RANK": "1", "PMI_SIZE": "4"}, True),
        ({"PMIX_RANK": "1"}, True),
        ({"PALS_RANKID": "1"}, True),
    ],
    ids=["batch script", "srun", "pmi2", "pmix", "cray"],
)
def test_launchers_are_told_from_a_batch_script(variables, launched):
    code = "from lcsim import parallel as p; print(p._is_launched(), *p.environment_of_a_child())"
    found, *kept = python(code, **variables).communicate()[0].split()
    assert found == str(launched) and set(variables).isdisjoint(kept) == launched
