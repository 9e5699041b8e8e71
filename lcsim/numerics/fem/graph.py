"""An element kernel as a graph of scalar operations, in which nothing is computed twice."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_PRODUCT, _CHOICE, TOTAL = "{0} * {1}", "{0} ? {1} : {2}", "total"


@dataclass(eq=False, slots=True)
class Node:
    graph: Graph
    number: int
    # C, with {0}, {1}, ... for the operands.
    template: str
    operands: tuple[Node, ...]
    # Of the operands, if it is their weighted sum.
    weights: tuple[float, ...]
    # The loop over quadrature points in which it varies, or 0.
    loop: int
    # Whether it depends on the test function, and then linearly.
    is_tested: bool


# A condition, and its outcome.
Branch = tuple[Node, bool]


def _comes_before(first: Node, second: Node, late: set[Node]) -> bool:
    return first.number < second.number and first.loop == second.loop and first not in late


@dataclass(eq=False, slots=True)
class Scalar:
    """A multiple of a node, or a plain number. Factors are carried along, and so cost nothing."""

    factor: float
    node: Node | None = None

    def __mul__(self, other: Scalar) -> Scalar:
        factor, a, b = self.factor * other.factor, self.node, other.node
        if not (factor and a and b):
            return Scalar(factor, (a or b) if factor else None)
        return Scalar(factor, a.graph.node(_PRODUCT, (a, b) if a.number < b.number else (b, a)))

    def __truediv__(self, other: Scalar) -> Scalar:
        inverse = other.node and other.node.graph.node("1 / {0}", (other.node,))
        return self * Scalar(1 / other.factor if other.factor else math.nan, inverse)

    def __add__(self, other: Scalar) -> Scalar:
        return add((self, other))


def _tidy(number: float) -> float:
    """Without the rounding that factors pick up, so that a difference stays an exact one."""
    short = float(f"{number:.6g}")
    return short if abs(number - short) < 1e-15 * abs(number) else number


def literal(number: float) -> str:
    return repr(number) if math.isfinite(number) else "NAN"


def add(terms: Iterable[Scalar]) -> Scalar:
    factors: dict[Node | None, float] = {}
    for term in terms:
        total = factors.get(term.node, 0.0) + term.factor
        factors[term.node] = 0.0 if abs(total) < 1e-15 * abs(term.factor) else total
    offset = factors.pop(None, 0.0)
    nodes = sorted((n for n, factor in factors.items() if n and factor), key=lambda n: n.number)
    if not nodes:
        return Scalar(offset)
    factor, node = factors[nodes[0]], nodes[0]
    for other in nodes[1:]:
        ratio = _tidy(factors[other] / factor)
        node = node.graph.node(f"{{0}} + {literal(ratio)} * {{1}}", (node, other), (1.0, ratio))
    if offset:
        node = node.graph.node(f"{{0}} + {literal(_tidy(offset / factor))}", (node,))
    return Scalar(factor, node)


class Graph:
    def __init__(self) -> None:
        # In the order in which they were made, so operands come first.
        self.nodes: dict[tuple[str, tuple[Node, ...], int], Node] = {}
        # The number of points of each loop, from 1 on.
        self.loops = [1]

    def node(
        self,
        template: str,
        operands: tuple[Node, ...] = (),
        weights: tuple[float, ...] = (),
        loop: int = 0,
    ) -> Node:
        key = (template, operands, loop)
        if (found := self.nodes.get(key)) is None:
            if operands and template != TOTAL:
                loop = max(each.loop for each in operands)
            is_tested = any(each.is_tested for each in operands)
            found = Node(self, len(self.nodes), template, operands, weights, loop, is_tested)
            self.nodes[key] = found
        return found

    def whole(self, value: Scalar) -> Node:
        """With its factor multiplied in."""
        factor = _tidy(value.factor)
        if value.node is None:
            return self.node(f"LANES + {literal(factor)}")
        if factor == 1:
            return value.node
        return self.node(f"{literal(factor)} * {{0}}", (value.node,), (factor,))

    def apply(self, template: str, *operands: Scalar) -> Scalar:
        return Scalar(1.0, self.node(template, tuple(map(self.whole, operands))))

    def choose(self, condition: Scalar, yes: Scalar, no: Scalar) -> Scalar:
        return self.apply(_CHOICE, condition, yes, no) if yes.factor or no.factor else Scalar(0.0)

    def tested(self, count: int) -> list[Node]:
        """The test function's nodal values. They stand in no kernel, as `transposed` drops them."""
        nodes = [self.node(f"test{k}") for k in range(count)]
        for node in nodes:
            node.is_tested = True
        return nodes

    def _over_points(self, value: Scalar, loop: int) -> Scalar:
        if value.node and value.node.loop:
            total = self.node(TOTAL, (value.node,), loop=0)
            return Scalar(value.factor, total)
        return value * Scalar(self.loops[loop])

    def transposed(
        self, integrands: Sequence[tuple[Scalar, int]], tested: list[Node]
    ) -> list[Scalar]:
        """What multiplies each of `tested` in the sum of these integrands, each over its loop.

        One sweep backwards gives them all, for about the work of evaluating the integrands once.
        """
        shares: dict[Node | None, dict[int, list[Scalar]]] = defaultdict(lambda: defaultdict(list))
        for value, loop in integrands:
            shares[value.node][loop].append(Scalar(value.factor))
        found: dict[Node, Scalar] = {}
        for node in reversed([each for each in self.nodes.values() if each.is_tested]):
            found[node] = add(
                add(parts) if node.loop else self._over_points(add(parts), loop)
                for loop, parts in shares.pop(node, {}).items()
            )
            if found[node].factor:
                for position, operand in enumerate(node.operands):
                    if operand.is_tested:
                        shares[operand][node.loop].append(self._pulled(node, position, found[node]))
        return [found[node] for node in tested]

    def _pulled(self, node: Node, position: int, share: Scalar) -> Scalar:
        if node.weights:
            return share * Scalar(node.weights[position])
        if node.template == _PRODUCT:
            return share * Scalar(1.0, node.operands[1 - position])
        assert node.template == _CHOICE, "a form is linear in its test function"
        branches = (share, Scalar(0.0)) if position == 1 else (Scalar(0.0), share)
        return self.choose(Scalar(1.0, node.operands[0]), *branches)

    def _uses(self, results: Iterable[Node]) -> dict[Node, Branch | None]:
        """The nodes that are needed, each with the branch of a choice that alone needs it."""
        uses: dict[Node, Branch | None] = dict.fromkeys(results)
        for node in reversed(self.nodes.values()):
            for position, operand in enumerate(node.operands if node in uses else ()):
                branch = uses[node]
                if node.template == _CHOICE and position:
                    branch = (node.operands[0], position == 1)
                uses[operand] = branch if uses.get(operand, branch) == branch else None
        return uses

    def as_c(self, outputs: Sequence[Scalar]) -> list[str]:
        """Statements that set `out`."""
        results = {k: self.whole(value) for k, value in enumerate(outputs) if value.factor}
        needed = self._uses(results.values())
        before: list[str] = []
        after: list[str] = []
        within: dict[int, list[str]] = defaultdict(list)
        late: set[Node] = set()
        for node in (each for each in self.nodes.values() if each in needed):
            name, operands = f"v{node.number}", [f"v{each.number}" for each in node.operands]
            if node.template == TOTAL or late.intersection(node.operands):
                late.add(node)
            if node.template == TOTAL:
                before.append(f"lanes {name} = {{}};")
                within[node.operands[0].loop].append(f"{name} += {operands[0]};")
            else:
                place = within[node.loop] if node.loop else after if node in late else before
                value, branch = node.template.format(*operands), needed[node]
                # A function's call is worth skipping where no lane takes its branch.
                if branch and value.endswith(")") and _comes_before(branch[0], node, late):
                    value = f"any({'' if branch[1] else '~'}v{branch[0].number}) ? {value} : LANES"
                place.append(f"auto {name} = {value};")
        for loop, lines in within.items():
            before += [f"EACH_POINT({self.loops[loop]}) {{", *lines, "}"]
        return [*before, *after, *(f"out[{k}] = v{node.number};" for k, node in results.items())]
