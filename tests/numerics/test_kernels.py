"""The batched kernels and the truncation operators, against Firedrake and exact arithmetic."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
import ufl
from numpy.random import default_rng
from support import FIRST, all_terms, cell, cli

from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_config
from lcsim.numerics.fem import caches, kernels, releases, verification
from lcsim.numerics.fem.assembly import Matrix, Pointwise, Totals, Vector
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.fem.internals import cache_folder
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.physics.fields import resolved
from lcsim.physics.truncation import OPERATORS
from lcsim.simulation.setup.case import prepare


def domain_of(*settings):
    return Domain(prepare(load_config(all_terms(2), settings)).layout)


def pointwise(rows, expressions):
    return Pointwise(domain_of(), np.array(rows, dtype=float), np.arange(len(rows)), expressions)()


def test_assembly_agrees_with_firedrakes():
    assert verification.largest_difference() < 1e-13


@pytest.mark.parametrize(
    ("config", "settings"),
    [
        (all_terms(2), []),
        (cell(1, cells=3), ["scheme.degree=2", "material.pitch=2e-6", "material.e_flexo=1e-11"]),
        pytest.param(all_terms(3), ["truncation=radial"], marks=pytest.mark.slow),
        pytest.param(cell(1, cells=2), ["mesh.type=box"], marks=pytest.mark.slow),
    ],
)
def test_the_residual_and_jacobian_agree_with_firedrakes(config, settings):
    case = prepare(load_config(config, settings))
    domain = Domain(case.layout)
    # Firedrake's own order of corners, as not every rule is symmetric.
    domain.cell_nodes = domain.space.cell_node_map().values
    domain.cell_vertices = domain.mesh.coordinates.cell_node_map().values
    problem, random = Problem(domain, case.plan.physics, case.plan.discretisation), default_rng(0)
    for x in (problem.x, problem.x_old, problem.x_base):
        x[:] = random.normal(scale=0.4, size=x.shape)
    problem.set_step(0.01, 0.02, [problem.x_base.copy(), problem.x_old.copy()])
    integrals = resolved(problem.form).integrals()
    form = ufl.Form([each.reconstruct(subdomain_id="everywhere") for each in integrals])
    expected = fd.assemble(form).dat.data_ro
    assert np.abs(Vector(domain, problem.form)() - expected).max() < 1e-12 * np.abs(expected).max()
    change = fd.Function(problem.space, val=random.normal(size=problem.x.shape))
    expected = fd.assemble(fd.derivative(form, problem.functions[0], change)).dat.data_ro
    free = np.zeros_like(problem.fixed)
    jacobian = Matrix(domain, fd.derivative(problem.form, problem.functions[0]), free)()
    with change.dat.vec_ro as vector:
        found = (jacobian * vector).array.reshape(expected.shape)
    assert np.abs(found - expected).max() < 1e-12 * np.abs(expected).max()


@pytest.mark.parametrize("mesh", ["interval", "rectangle", "box"])
def test_the_friction_over_nodes_and_centres_is_the_exact_integral(mesh):
    case = prepare(load_config(cell(cells=3), [f"mesh.type={mesh}", "output={}"]))
    problem = Problem(domain := Domain(case.layout), case.plan.physics, case.plan.discretisation)
    problem.x[:] = default_rng(0).normal(size=problem.x.shape)
    terms = problem.model.dissipations
    (ours,) = Totals(domain, [[(t.density(problem.new), t.measure) for t in terms]])()
    square = fd.assemble(ufl.inner(problem.new.Q, problem.new.Q) * fd.dx(degree=2))
    assert len(terms) == 2
    assert ours == pytest.approx(problem.model.coefficients.viscosity / 2 * square, rel=1e-13)


def test_a_release_that_was_never_tested_is_compared_first(monkeypatch, simulate):
    monkeypatch.setattr(releases, "installed", lambda: "2031.4.0")
    with pytest.warns(UserWarning, match="this is 2031.4.0. .* agree with firedrake.assemble to"):
        simulate(all_terms(2))
    # As if a release had changed what its names mean.
    monkeypatch.setattr(releases, "installed", lambda: "2031.10.0")
    build = kernels.build_library
    monkeypatch.setattr(kernels, "build_library", lambda c, _: build(c.replace("atan(v", "tanh(v")))
    with pytest.raises(InputError, match="differ from firedrake.assemble"):
        simulate(all_terms(2))


def test_an_old_release_is_refused_before_it_is_imported(tmp_path):
    (tmp_path / "firedrake-2025.10.4.dist-info").mkdir()
    (tmp_path / "firedrake-2025.10.4.dist-info" / "METADATA").write_text("Version: 2025.10.4\n")
    output = cli("run", FIRST, cwd=tmp_path, status=2)
    assert "2025.10.4 is too old: lcsim supports 2026.4 and 2026.10" in output


def test_kernels_are_kept_by_processor(tmp_path):
    names, _ = [], kernels.try_compiler()
    for flags in ("sse2 avx2", "avx2 sse2", "sse2 avx2 avx512f"):
        (tmp_path / "cpuinfo").write_text(f"cpu MHz : {len(names)}\nflags\t: {flags}\n")
        names.append(caches.processor(tmp_path / "cpuinfo"))
    assert names[0] == names[1] != names[2] and list(Path(cache_folder()).glob("*"))
    assert Path(cache_folder()).name == caches.processor()
    assert caches.target_of(names[:2]) == (names[0], "") and "-march" in caches.target_of(names)[1]


def test_the_inline_arctangent_is_exact_to_rounding():
    x = np.concatenate([np.linspace(-5, 5, 2001), np.logspace(-200, 200, 401)])
    assert pointwise(x[:, None], lambda row: [ufl.atan(row[0])])[:, 0] == pytest.approx(
        np.arctan(x), rel=3e-15, abs=0
    )


def papers_operator(name, q):
    """As printed, for R = d = 2."""
    if name == "arctan":
        return 2 / mpmath.pi * mpmath.atan(q)

    def H(x):
        return mpmath.atan(5 * x) / mpmath.pi + 0.5

    return q * H(1 - q) * H(1 + q) + H(q - 1) - H(-q - 1)


@pytest.mark.parametrize("name", ["smooth_clip", "arctan"])
def test_the_secant_loses_no_digits(name):
    gaps = [0, *np.logspace(-15, 1, 33), *-np.logspace(-3, 1, 9)]
    pairs = [(q, q + gap) for q in (-3.0, -0.9, 0.0, 0.2, 1.0, 1.3) for gap in gaps]
    T = OPERATORS[name](2.0, 5.0)

    def expressions(row):
        Q0, Q1, Phi = (ufl.as_matrix([[0, q], [q, 0]]) for q in (row[0], row[1], 1))
        return [T(Q1)[0, 1], T.secant(Q0, Q1, Phi)[0, 1]]

    with mpmath.workdps(80):
        exact = []
        for q0, q1 in pairs:
            q0, q1 = mpmath.mpf(q0), mpmath.mpf(q1) + mpmath.mpf("1e-40")
            value = papers_operator(name, q1)
            exact.append([float(value), float((value - papers_operator(name, q0)) / (q1 - q0))])
    assert pointwise(pairs, expressions) == pytest.approx(np.array(exact), abs=5e-14, rel=0)


def test_the_radial_operator_is_bounded_and_near_the_identity_below_its_bound():
    def norm(row):
        T = OPERATORS["radial"](2.0, 5.0)(ufl.as_matrix([[row[0], 0], [0, -row[0]]]) / 2**0.5)
        return [ufl.sqrt(ufl.inner(T, T))]

    small, large = pointwise([[0.5], [100.0]], norm)[:, 0]
    assert small == pytest.approx(0.5, rel=1e-3) and 1.999 < large < 2


def test_other_parameters_steps_and_meshes_compile_nothing():
    changes = [
        "parameters.a=7",
        "parameters.L2=0",
        "parameters.eps3=0",
        "truncation.R=9",
        "time.dt=0.05",
        "mesh.cells=4",
    ]
    cases = (prepare(load_config(all_terms(2), settings)) for settings in ([], changes))
    first, second = (
        Problem(Domain(c.layout), c.plan.physics, c.plan.discretisation) for c in cases
    )
    assert first.form.signature() == second.form.signature()
