"""Imports flow one way, and only the layers that compute may import Firedrake."""

import ast
import re
import subprocess
import sys

import pytest
from support import ENVIRONMENT, FIRST, ROOT

PACKAGE = ROOT / "lcsim"
# Each module is in the layer with the longest name that its path begins with.
LAYERS = """
    errors tensors parallel exchange encoding examples mesh
    inputs/expressions inputs/document inputs/units inputs/tables inputs/viscosities
    inputs/sections inputs/config
    inputs inputs/patterns inputs/cell inputs/drives
    results results/analysis optics exports plots
    physics numerics/fem numerics/scheme numerics/solvers numerics/stepping numerics
    simulation/setup simulation/observer simulation/stopping simulation/invocation
    simulation/monitoring simulation/recording simulation/equations simulation/adaptation simulation
    studies api cli
""".split()  # noqa: SIM905
COMPUTING = [*LAYERS[LAYERS.index("physics") : LAYERS.index("numerics")]]
COMPUTING += ["simulation/monitoring", "simulation/recording"]
BENEATH_FIREDRAKE = {"pyop2", "tsfc", "finat", "FIAT", "gem", "loopy"}
FIREDRAKE = {"firedrake", "ufl", "petsc4py"} | BENEATH_FIREDRAKE
MODULES = [path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or path.stem[0] != "_"]


def layer_of(parts):
    return next(filter(LAYERS.__contains__, ("/".join(parts[:count]) for count in (2, 1))), None)


def modules(*layers):
    return [p for p in MODULES if layer_of(p.relative_to(PACKAGE).with_suffix("").parts) in layers]


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imports(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    assert modules(layer)
    for path in modules(layer):
        for top, *rest in imports(path):
            assert top not in FIREDRAKE or layer in COMPUTING, path
            if top == "lcsim" and (other := layer_of(rest)):
                assert LAYERS.index(other) <= LAYERS.index(layer), (path, rest)


def test_every_module_is_in_a_layer():
    assert not modules(None)


def test_the_layers_that_compute_get_a_plan_and_no_config():
    for path in modules(*COMPUTING):
        assert "Config" not in {name[-1] for name in imports(path)}, path
        names = {getattr(node, "attr", "") for node in nodes(path)}
        assert not names & {"config", "material", "steady"}, path


def test_one_module_has_all_of_firedrakes_internals():
    for path in set(MODULES) - {PACKAGE / "numerics" / "fem" / "internals.py"}:
        for name in imports(path):
            is_public = name[0] != "firedrake" or name[1:] in ([], ["petsc", "PETSc"])
            assert is_public and name[0] not in BENEATH_FIREDRAKE, (path, name)
    for path in set(modules(*COMPUTING)) - {PACKAGE / "numerics" / "fem" / "internals.py"}:
        for node in (each for each in nodes(path) if isinstance(each, ast.Attribute)):
            is_own = getattr(node.value, "id", "") in ("self", "cls")
            assert is_own or not re.match("_[a-z]|finat_element|dof_dset|node_set", node.attr), path


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "pydantic", "yaml"}),
        (["check", str(FIRST)], FIREDRAKE | {"matplotlib", "mpi4py.MPI"}),
    ],
)
def test_quick_commands_import_nothing_heavy(arguments, unwanted):
    code = f"from lcsim.cli import app; app({arguments}, standalone_mode=False)"
    code += "; import sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], env=ENVIRONMENT, capture_output=True, text=True, check=True
    ).stdout
    assert not unwanted & set(loaded.splitlines()[-1].split())
