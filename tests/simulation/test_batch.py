"""Real ranks, real signals and real kills."""

import os
import random
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import (
    ENVIRONMENT,
    FIRST,
    all_terms,
    assert_same,
    cli,
    command,
    rows_in,
    start,
    wait_until,
    write,
)

import lcsim
from lcsim.errors import InputError

LONG = {"mesh.cells": 12, "time.end": 12, "output.every": 40}


def flags(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return lcsim.run(FIRST, tmp_path_factory.mktemp("whole"), set=LONG)


def assert_whole(folder, uninterrupted):
    run = lcsim.load(folder)
    assert run.status == "complete"
    assert_same(run, uninterrupted)
    listed = re.findall(r'file="(.*?)"', (folder / "fields.pvd").read_text())
    assert listed == [f"vtk/{step:06d}.vtu" for step in run.steps]
    assert sorted(f"vtk/{path.name}" for path in (folder / "vtk").iterdir()) == listed
    assert len(list((folder / "checkpoints").iterdir())) <= 3 and not list(
        folder.rglob("*.partial")
    )


def ranks_of(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return [int(pid) for task in tasks for pid in (task / "children").read_text().split()]


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        (
            all_terms(2),
            {"solver.linear": "multigrid", "mesh.cells": 16, "scheme.boundary_data": "project"},
        ),
        (
            all_terms(2),
            {
                "solver.type": "newton",
                "initial": "{random: {seed: 3}, order: 0.5}",
                "mesh.periodic": "x",
            },
        ),
        (all_terms(3), {"output.probes": "[[0.3, 0.4, 0.5]]"}),
    ],
    ids=["multigrid-projected", "newton-random-periodic", "3d-probes"],
)
def test_one_and_two_ranks_agree(tmp_path, config, changes):
    path = write(tmp_path / "config.yaml", config)
    serial = lcsim.run(
        path, tmp_path / "one", set=[f"{key}={value}" for key, value in changes.items()]
    )
    output = cli("run", path, "-o", tmp_path / "two", *flags(changes), ranks=2)
    parallel = lcsim.load(tmp_path / "two")
    assert_same(parallel, serial)
    for name in set(serial.diagnostics) - {"iterations"}:
        assert np.allclose(
            parallel.diagnostics[name], serial.diagnostics[name], atol=1e-6, equal_nan=True
        ), name
    assert parallel.info["ranks"] == 2 and output.count("Done") == 1 and "\x1b" not in output


def test_a_failure_on_one_rank_ends_all(tmp_path):
    corner = "where(x + y > 0.99, sqrt(0.055 - t), 0)"
    output = cli(
        "run", FIRST, "-o", tmp_path, f"--set=boundary.all.potential={corner}", ranks=2, status=3
    )
    assert output.count("error: at step 6") == 1


def test_a_write_that_fails_on_rank_0_ends_all(tmp_path):
    process = start("run", FIRST, "-o", tmp_path, *flags(LONG), ranks=2)
    wait_until(lambda: rows_in(tmp_path) > 1, process)
    (tmp_path / "vtk" / "000400.vtu.partial").mkdir(parents=True)
    output = process.communicate(timeout=200)[0]
    assert process.returncode == 2 and "cannot write" in output and "Traceback" not in output


def test_signals_stop_the_run_and_it_resumes_on_other_ranks(tmp_path, uninterrupted):
    arguments = ["run", FIRST, "-o", tmp_path, "--resume", *flags(LONG)]
    for ranks, number in (
        (1, signal.SIGTERM),
        (2, signal.SIGUSR1),
        (1, signal.SIGINT),
        (2, signal.SIGTERM),
    ):
        done, process = rows_in(tmp_path), start(*arguments, ranks=ranks)
        wait_until(lambda done=done: rows_in(tmp_path) > done + 30, process)
        # mpiexec forwards SIGUSR1. SIGTERM goes to one rank only, and must stop both.
        os.kill(
            ranks_of(process)[-1] if (ranks, number) == (2, signal.SIGTERM) else process.pid, number
        )
        output = process.communicate(timeout=200)[0]
        assert process.returncode == 75 and number.name in output, output
        assert lcsim.load(tmp_path).status == "stopped" and ("Resuming" in output) == (done > 0)
    lcsim.run(FIRST, tmp_path, set=LONG, resume=True)
    assert_whole(tmp_path, uninterrupted)


@pytest.mark.parametrize(
    ("ranks", "kills"),
    [
        (2, 3),
        pytest.param(1, 25, marks=pytest.mark.slow),
        pytest.param(2, 25, marks=pytest.mark.slow),
    ],
)
def test_sigkill_at_any_moment_loses_nothing(tmp_path, uninterrupted, ranks, kills):
    """With a checkpoint every 7 steps, most of the time goes to writing, and so do most kills."""
    chance = random.Random(ranks)
    for kill in range(kills):
        process = start(
            "run",
            FIRST,
            "-o",
            tmp_path,
            "--resume",
            "--set=checkpoint.every=7",
            *flags(LONG),
            ranks=ranks,
        )
        target = max(rows_in(tmp_path), 40 * kill) + chance.randrange(1, 12)
        wait_until(lambda target=target: rows_in(tmp_path) >= target, process)
        victims = [*ranks_of(process), process.pid]
        time.sleep(chance.uniform(0, 0.08))
        for pid in victims:
            os.kill(pid, signal.SIGKILL)
        process.communicate()
        killed = lcsim.load(tmp_path)
        for index in range(len(killed.times)):
            assert np.abs(killed.Q(index) - uninterrupted.Q(index)).max() < 1e-7
    lcsim.run(FIRST, tmp_path, set=LONG, resume=True)
    assert_whole(tmp_path, uninterrupted)


def test_a_live_folder_is_refused_to_a_writer_and_open_to_readers(tmp_path):
    process = start(
        "run", FIRST, "-o", tmp_path, *flags(LONG | {"time.end": 10000, "output.every": 500})
    )
    try:
        wait_until(lambda: rows_in(tmp_path) > 50, process)
        with pytest.raises(InputError, match="in use"):
            lcsim.run(FIRST, tmp_path, set=LONG, overwrite=True)
        for _ in range(20):
            run = lcsim.load(tmp_path)
            assert run.status == "running" and np.isfinite(run.Q(-1)).all()
        assert "fields.png" in cli("plot", tmp_path) and process.poll() is None
    finally:
        process.kill()
        process.communicate()


def test_walltime(tmp_path):
    output = cli(
        "run", FIRST, "-o", tmp_path, "--walltime", "00:00:01", "--set=time.end=10000", status=75
    )
    assert "wall time" in output and list((tmp_path / "checkpoints").glob("*.h5"))


@pytest.mark.parametrize("damage", ["truncate", "flip a bit"])
def test_a_damaged_checkpoint_falls_back_and_a_later_end_extends(tmp_path, uninterrupted, damage):
    lcsim.run(FIRST, tmp_path, set=LONG | {"time.end": 2, "checkpoint.every": 30})
    newest = max((tmp_path / "checkpoints").iterdir())
    content = bytearray(newest.read_bytes())
    content[-100] ^= damage == "flip a bit"
    newest.write_bytes(content[: 5000 if damage == "truncate" else None])
    with pytest.warns(UserWarning, match="000200.*damaged"):
        assert lcsim.run(FIRST, tmp_path, set=LONG, resume=True).info["jobs"] == 2
    assert_whole(tmp_path, uninterrupted)


def test_without_a_usable_checkpoint_the_earlier_results_are_kept(tmp_path, uninterrupted):
    lcsim.run(FIRST, tmp_path, set=LONG | {"time.end": 2})
    next((tmp_path / "checkpoints").iterdir()).unlink()
    with pytest.warns(UserWarning, match="afresh.*earlier-1"):
        assert_same(lcsim.run(FIRST, tmp_path, set=LONG, resume=True), uninterrupted)
    assert lcsim.load(tmp_path / "earlier-1").times[-1] == 2


def test_a_table_saved_again_with_other_line_ends_still_resumes(tmp_path, uninterrupted):
    path = lcsim.run(FIRST, tmp_path, set=LONG | {"time.end": 2}).folder.diagnostics
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert lcsim.run(FIRST, tmp_path, set=LONG, resume=True).info["jobs"] == 2
    assert_whole(tmp_path, uninterrupted)


def test_a_config_that_one_rank_cannot_read_ends_all(tmp_path):
    write(tmp_path / "here.yaml", all_terms(2))
    elsewhere = '[ "$OMPI_COMM_WORLD_RANK" = 1 ] && cd /; exec "$@"'
    launch = ["mpiexec", "-n", "2", "sh", "-c", elsewhere, "sh", *command("run", "here.yaml")]
    done = subprocess.run(
        launch, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 2 and "cannot read the config" in done.stderr


def test_checkpoints_by_the_clock(tmp_path):
    lcsim.run(
        FIRST, tmp_path, set=LONG | {"time.end": 0.04, "checkpoint": {"seconds": 1e-9, "keep": 2}}
    )
    assert sorted(path.name[:6] for path in (tmp_path / "checkpoints").iterdir()) == [
        "000003",
        "000004",
    ]


def test_changed_physics_is_refused_by_key(uninterrupted):
    changes = {"parameters.eps2": 0.4, "constants.amplitude": 9, "time.dt": 0.02}
    with pytest.raises(InputError) as refusal:
        lcsim.run(FIRST, uninterrupted.path, set=LONG | changes, resume=True)
    assert all(key in str(refusal.value) for key in changes)
    with pytest.raises(InputError, match="already reached"):
        lcsim.run(FIRST, uninterrupted.path, set=LONG | {"time.end": 1}, resume=True)
    assert lcsim.run(FIRST, uninterrupted.path, set=LONG, resume=True).info["jobs"] == 1
