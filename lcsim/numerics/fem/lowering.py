"""From a form to the C of its integrals on one cell.

UFL differentiates the form and pulls it back to the reference cell, and FIAT has the rules and the
basis functions. What is left is to write out the indices, which NumPy does on arrays of `Scalar`s.
"""

import logging
import math
from dataclasses import dataclass
from functools import singledispatchmethod
from pathlib import Path

import numpy as np
import ufl
from ufl import classes as uc
from ufl.algorithms import compute_form_data

from lcsim.numerics.fem import graph
from lcsim.numerics.fem.graph import Graph, Scalar
from lcsim.numerics.fem.internals import Parameter, Quadrature, kept_on_disk, parameters_of
from lcsim.physics.fields import Expr, resolved
from lcsim.tensors import Array

# Rules with more points are loops, which compile faster.
_MOST_WRITTEN_OUT = 4
# In the metadata of a nodal rule whose integrands have no derivatives and no geometry.
LUMPED = "lumped"
_CALLS = "sqrt exp sin cos tan asin acos atan sinh cosh tanh"
_COMPARISONS = {uc.LT: "<", uc.LE: "<=", uc.GT: ">", uc.GE: ">=", uc.EQ: "==", uc.NE: "!="}
_TEMPLATES = {
    **{getattr(uc, name.title()): f"{name}({{0}})" for name in _CALLS.split()},
    **{kind: f"{{0}} {sign} {{1}}" for kind, sign in _COMPARISONS.items()},
    **{uc.AndCondition: "{0} & {1}", uc.OrCondition: "{0} | {1}", uc.NotCondition: "~{0}"},
    **{uc.Ln: "log({0})", uc.Abs: "fabs({0})", uc.Atan2: "atan2({0}, {1})"},
    **{uc.MinValue: "{0} < {1} ? {0} : {1}", uc.MaxValue: "{0} > {1} ? {0} : {1}"},
}
_numbers = np.frompyfunc(lambda number: Scalar(float(number)), 1, 1)


@dataclass(frozen=True)
class Source:
    """Statements that set `out`, from `facet`, the `trial` function and the arrays a1, a2, ..."""

    code: str
    subdomains: tuple[int, ...]
    # Each array is "coordinates", or a "coefficient" or "constant" with its position in the form.
    arguments: tuple[tuple[str, int], ...]
    # Whether it runs over nodes instead of cells. Its "coordinates" are then their volumes.
    is_lumped: bool = False


def _summed(values: Array, axis: int) -> Array:
    rows = np.moveaxis(values, axis, -1)
    sums = [graph.add(row) for row in rows.reshape(-1, rows.shape[-1])]
    return np.array(sums, dtype=object).reshape(rows.shape[:-1])


class _Kernel:
    def __init__(self, form: ufl.Form) -> None:
        self.form, self.graph = form, Graph()
        self.arguments: dict[tuple[str, int], str] = {}
        self.tables: dict[str, str] = {}
        self.tested: list[graph.Node] = []

    def array(self, terminal: Expr) -> str:
        if isinstance(terminal, uc.Argument):
            return "trial"
        key = ("coordinates", 0)
        if isinstance(terminal, Parameter):
            key = ("constant", [id(each) for each in parameters_of(self.form)].index(id(terminal)))
        elif isinstance(terminal, uc.Coefficient):
            key = ("coefficient", self.form.coefficients().index(terminal))
        return self.arguments.setdefault(key, f"a{len(self.arguments) + 1}")

    def read(self, place: str, loop: int = 0) -> Scalar:
        return Scalar(1.0, self.graph.node(place, loop=loop))

    def nodal_values(self, terminal: Expr, count: int) -> Array:
        if isinstance(terminal, uc.Argument) and terminal.number() == 0:
            self.tested = self.graph.tested(count)
            return np.array([Scalar(1.0, node) for node in self.tested])
        name = self.array(terminal)
        return np.array([self.read(f"{name}[{k}]") for k in range(count)])


class _Integrand:
    """Values have the axes of an expression's shape, then of its free indices, then of points."""

    def __init__(self, kernel: _Kernel, rule: Quadrature) -> None:
        self.kernel, self.rule, self.graph = kernel, rule, kernel.graph
        self._known: dict[Expr, Array] = {}
        self.loop = 0
        if len(rule.weights) > _MOST_WRITTEN_OUT and not rule.is_nodal:
            self.loop = len(self.graph.loops)
            self.graph.loops.append(len(rule.weights))

    def __call__(self, expr: Expr) -> Array:
        if (found := self._known.get(expr)) is None:
            found = self._known[expr] = self._value(expr)
        return found

    def _spread(self, expr: Expr) -> list[Array]:
        """The operands, with an axis for each free index of `expr`."""
        spread = []
        for operand in expr.ufl_operands:
            value, own = self(operand), operand.ufl_free_indices
            sizes = dict(zip(own, operand.ufl_index_dimensions, strict=True))
            indices = (sizes.get(index, 1) for index in expr.ufl_free_indices)
            spread.append(value.reshape(*operand.ufl_shape, *indices, value.shape[-1]))
        return spread

    def _table(self, numbers: Array) -> Array:
        """From numbers whose last two axes are the facets and the points."""
        numbers = np.where(np.abs(numbers - numbers.round()) < 1e-14, numbers.round(), numbers)
        if not self.loop:
            numbers = np.moveaxis(numbers, -1, -2)[..., None]
        entries = [self._entry(each) for each in numbers.reshape(-1, *numbers.shape[-2:])]
        values = np.array(entries, dtype=object).reshape(numbers.shape[:-2])
        if self.loop:
            return values[..., None]
        return values[..., :1] if np.ptp(numbers, axis=-3).max() == 0 else values

    def _entry(self, numbers: Array) -> Scalar:
        if np.ptp(numbers) < 1e-14:
            return Scalar(float(numbers[0, 0]))
        tables, text = self.kernel.tables, ", ".join(map(repr, numbers.ravel().tolist()))
        name, points = tables.setdefault(text, f"table{len(tables)}"), numbers.shape[1]
        return self.kernel.read(
            f"LANES + {name}[facet * {points} + {'q' if self.loop else 0}]", self.loop
        )

    @singledispatchmethod
    def _value(self, expr: Expr) -> Array:
        template = _TEMPLATES[type(expr)]
        function = np.frompyfunc(
            lambda *operands: self.graph.apply(template, *operands), len(expr.ufl_operands), 1
        )
        return function(*self._spread(expr))

    @_value.register
    def _(self, expr: uc.Sum) -> Array:
        return np.add(*self._spread(expr))

    @_value.register
    def _(self, expr: uc.Product) -> Array:
        return np.multiply(*self._spread(expr))

    @_value.register
    def _(self, expr: uc.Division) -> Array:
        return np.true_divide(*self._spread(expr))

    @_value.register
    def _(self, expr: uc.Power) -> Array:
        def power(base: Scalar, exponent: Scalar) -> Scalar:
            if exponent.node or exponent.factor not in range(-8, 9):
                return self.graph.apply("pow({0}, {1})", base, exponent)
            product = math.prod([base] * abs(int(exponent.factor)), start=Scalar(1.0))  # type: ignore[type-var]
            return product if exponent.factor > 0 else Scalar(1.0) / product

        return np.frompyfunc(power, 2, 1)(*self._spread(expr))

    @_value.register
    def _(self, expr: uc.Conditional) -> Array:
        return np.frompyfunc(self.graph.choose, 3, 1)(*self._spread(expr))

    @_value.register
    def _(self, expr: uc.Variable) -> Array:
        return self(expr.ufl_operands[0])

    @_value.register
    def _(self, expr: uc.ListTensor) -> Array:
        return np.stack(np.broadcast_arrays(*self._spread(expr)))

    @_value.register
    def _(self, expr: uc.Indexed) -> Array:
        tensor, indices = expr.ufl_operands
        ranges = np.ix_(*map(range, expr.ufl_index_dimensions))
        grid = dict(zip(expr.ufl_free_indices, ranges, strict=True))
        picks = [grid[i.count()] if isinstance(i, uc.Index) else int(i) for i in indices]
        return self(tensor)[(*picks, *(grid[i] for i in tensor.ufl_free_indices))]

    @_value.register
    def _(self, expr: uc.ComponentTensor) -> Array:
        scalar, indices = expr.ufl_operands
        axes = [scalar.ufl_free_indices.index(i.count()) for i in indices]
        return np.moveaxis(self(scalar), axes, range(len(axes)))

    @_value.register
    def _(self, expr: uc.IndexSum) -> Array:
        summand, (index,) = expr.ufl_operands
        axis = len(summand.ufl_shape) + summand.ufl_free_indices.index(index.count())
        return _summed(self(summand), axis)

    @_value.register
    def _(self, expr: uc.Zero) -> Array:
        return _numbers(np.zeros((*expr.ufl_shape, *expr.ufl_index_dimensions, 1)))

    @_value.register
    def _(self, expr: uc.ScalarValue) -> Array:
        return _numbers([expr.value()])

    @_value.register
    def _(self, expr: uc.Identity) -> Array:
        return _numbers(np.eye(expr.ufl_shape[0])[..., None])

    @_value.register
    def _(self, expr: Parameter) -> Array:
        return self.kernel.nodal_values(expr, expr.array.size).reshape(*expr.ufl_shape, 1)

    @_value.register
    def _(self, expr: uc.QuadratureWeight) -> Array:
        return self._table(np.tile(self.rule.weights, (len(self.rule.points), 1)))

    @_value.register
    def _(self, expr: uc.ReferenceNormal | uc.CellFacetJacobian) -> Array:
        is_normal = isinstance(expr, uc.ReferenceNormal)
        per_facet = np.moveaxis(self.rule.normals() if is_normal else self.rule.tangents(), 0, -1)
        return self._table(per_facet[..., None].repeat(len(self.rule.weights), axis=-1))

    @_value.register
    def _(self, expr: uc.ReferenceValue | uc.ReferenceGrad | uc.SpatialCoordinate) -> Array:
        terminal, order = expr, 0
        while terminal.ufl_operands:
            order += isinstance(terminal, uc.ReferenceGrad)
            (terminal,) = terminal.ufl_operands
        return self._interpolated(terminal, order, expr.ufl_shape)

    def _interpolated(self, terminal: Expr, order: int, shape: tuple[int, ...]) -> Array:
        if isinstance(terminal, uc.SpatialCoordinate):
            element = ufl.domain.extract_unique_domain(terminal).ufl_coordinate_element()
        else:
            element = terminal.ufl_element()
        basis = self._table(self.rule.basis(element, order))  # nodes, directions, points
        nodal = self.kernel.nodal_values(terminal, len(basis) * math.prod(terminal.ufl_shape))
        values = _summed(nodal.reshape(len(basis), -1, 1, 1) * basis[:, None], 0)
        return values.reshape(*shape, values.shape[-1])


class _LumpedIntegrand(_Integrand):
    """A node poses as a cell of its own volume, on which all is constant."""

    def __init__(self, kernel: _Kernel, rule: Quadrature) -> None:
        rule.weights, rule.points = rule.weights.sum(keepdims=True), rule.points[:, :1]
        super().__init__(kernel, rule)

    def _interpolated(self, terminal: Expr, order: int, shape: tuple[int, ...]) -> Array:
        if not isinstance(terminal, uc.SpatialCoordinate):
            assert not order, "a lumped term has no derivatives"
            return self.kernel.nodal_values(terminal, math.prod(shape)).reshape(*shape, 1)
        assert order, "a lumped term does not depend on the position"
        jacobian, (volume,) = _numbers(np.eye(shape[0])), self.kernel.nodal_values(terminal, 1)
        jacobian[0, 0] = volume * Scalar(1 / float(self.rule.weights[0]))
        return jacobian[..., None]


@kept_on_disk(Path(__file__), Path(graph.__file__))
def sources(form: ufl.Form) -> list[Source]:
    """One for each set of subdomains that share their integrands."""
    logging.getLogger("lcsim.compiling").info("a kernel is not in the cache")
    lowered = compute_form_data(
        resolved(form),
        do_apply_function_pullbacks=True,
        do_apply_integral_scaling=True,
        do_apply_geometry_lowering=True,
        do_estimate_degrees=False,
    )
    found = []
    for group in lowered.integral_data:
        kernel, integrands = _Kernel(form), []
        is_lumped = len(form.arguments()) == 1 and LUMPED in group.integrals[0].metadata()
        for integral in group.integrals:
            evaluate = (_LumpedIntegrand if is_lumped else _Integrand)(kernel, Quadrature(integral))
            points = 1 if evaluate.loop else len(evaluate.rule.weights)
            values = np.broadcast_to(evaluate(integral.integrand()), points)
            integrands += [(value, evaluate.loop) for value in values]
        lines = kernel.graph.as_c(kernel.graph.transposed(integrands, kernel.tested))
        tables = (f"static const double {n}[] = {{{text}}};" for text, n in kernel.tables.items())
        code = "\n".join([*tables, *lines])
        found.append(Source(code, tuple(group.subdomain_id), tuple(kernel.arguments), is_lumped))
    return found
