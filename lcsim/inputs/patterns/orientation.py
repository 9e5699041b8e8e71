"""The one orientation that a file's columns describe, with its order and where it holds."""

from dataclasses import dataclass

import numpy as np

from lcsim.inputs.patterns.columns import no_orientation
from lcsim.inputs.patterns.content import Column, Content, Hints, listed
from lcsim.inputs.patterns.directors import angles_beside, director_in, disagreement, vector_in
from lcsim.inputs.patterns.entries import tensor_in
from lcsim.inputs.patterns.names import ANGLES, COORDINATES, ORIENTING
from lcsim.tensors import Array, director_and_order, uniaxial


@dataclass(frozen=True)
class Tensors:
    # 3 × 3 matrices, zero where the file has no liquid crystal.
    Q: Array
    is_valid: Array
    # Whether their order is the file's own.
    has_order: bool
    # Whether they come from directors, with no negative order.
    is_uniaxial: bool


def _liquid_crystal(content: Content) -> Array:
    is_valid = np.ones(len(content.columns[0].values), dtype=bool)
    for column in content.find("mask", "object"):
        values = column.values[:, 0]
        holds = values > 0 if column.meaning == "mask" else values <= 0
        is_valid &= holds
        share = f"{np.sum(~holds)} of {len(holds)} points"
        content.notes.facts.append(f"{column.name} marks {share} as no liquid crystal")
    return is_valid


def _check_against_q(content: Content, hints: Hints, Q: Array, used: list[Column]) -> None:
    vectors, columns = vector_in(content)
    angles = content.find(*ANGLES)
    if vectors is None and not angles:
        return
    values, axes = np.linalg.eigh(Q)

    def misses(n: Array) -> Array:
        along = np.einsum("pi,pij,pj->p", n, Q, n) / np.sum(n * n, axis=1)
        slack = 0.002 * (values[:, 2] - values[:, 0])  # 2.5°
        # With a negative order, the axis of Q has its lowest eigenvalue.
        is_axis = (values[:, 1] > 0) & (along < values[:, 0] + slack)
        return (along < values[:, 2] - slack) & ~is_axis

    rivals = [] if vectors is None else [(columns, misses(vectors))]
    if angles:
        trials = (angles_beside(content, hints, axes[..., 2], unit) for unit in ("deg", "rad"))
        rivals.append((angles, min(map(misses, trials), key=np.sum)))
    for others, is_off in rivals:
        # Resampling spoils a director where its sign flips, and leaves Q sound.
        if is_off.sum() > 0.1 * Q.any(axis=(1, 2)).sum():
            raise disagreement(hints, used, others, f", at {is_off.sum()} of {len(Q)} points")
        if is_off.any():
            content.notes.warnings.append(
                f"{listed(others)} disagree(s) with its Q at {is_off.sum()} of {len(Q)} points, "
                f"and Q is taken. Say that with {hints.ignoring(others)}"
            )


def _order_column(content: Content, hints: Hints, is_valid: Array) -> Column | None:
    if hints.has_order or not (found := content.find("order")):
        return None
    column, values = found[0], found[0].values[is_valid, 0]
    values = values[np.isfinite(values)]
    if column.is_given or content.is_export or ((values >= -0.5) & (values <= 1.001)).all():
        return column
    if column.unit.strip("1-") not in ("", "%") or len(set(values)) > 2 and not (values % 1).any():
        return None  # a length along a path, or a rank
    raise ValueError(
        f"'{column.name}' is {column.span}, and a scalar order lies between −0.5 and 1. Use it as "
        f"it is with {hints.advice((column, 'order'))}, or leave it out with "
        f"{hints.ignoring([column])}"
    )


def _rescaled(content: Content, hints: Hints, Q: Array, column: Column) -> Array:
    """Programs scale Q differently. The column of the order says which scale this one has."""
    given, own = np.nan_to_num(column.values[:, 0]) * Q.any(axis=(1, 2)), director_and_order(Q)[1]
    scale = given.max() / own.max()
    if abs(scale - 1) <= 1e-3:
        return Q
    if np.median(np.abs(scale * own - given)[own > 0]) > 0.02 * given.max() or not scale > 0:
        if content.is_export:  # for Nemaktis, a dimensionless Q has lost its order
            return Q * (given / own.clip(1e-300))[:, None, None]
        fix = f"Take Q as it is with {hints.ignoring([column])}"
        raise ValueError(f"'{column.name}' is not the order of its Q, on any scale. {fix}")
    content.notes.facts.append(f"Q is multiplied by {scale:.4g}, to have the order {column.name}")
    return Q * scale


def orientation_in(content: Content, hints: Hints) -> Tensors:
    notes, is_inside = content.notes, _liquid_crystal(content)
    Q, used = tensor_in(content, hints, vector_in(content)[0], is_inside)
    has_order, is_uniaxial = Q is not None, Q is None
    if Q is not None:
        is_valid = is_inside & np.isfinite(Q).all(axis=(1, 2))
        Q = np.where(is_valid[:, None, None], Q, 0)
        _check_against_q(content, hints, Q, used)
        if Q[:, 2].any() and not hints.has_order and (found := content.find("order")):
            Q, used = _rescaled(content, hints, Q, found[0]), used + found
    else:
        n, used = director_in(content, hints)
        if n is None:
            raise no_orientation(content, hints)
        is_valid, order = is_inside & np.isfinite(n).all(axis=1), np.ones(len(n))
        if column := _order_column(content, hints, is_valid):
            order, used, has_order = column.values[:, 0], [*used, column], True
            is_uniaxial = not (order < 0).any()
            # A defect's core needs no direction.
            is_valid = (is_valid | is_inside & (order == 0)) & np.isfinite(order)
        Q = np.where(is_valid[:, None, None], uniaxial(np.nan_to_num(n), order), 0)
    if not is_valid.any():
        raise ValueError(f"{listed(used)} give(s) no orientation at any point of liquid crystal")
    if (is_blank := is_inside & ~is_valid).any():
        notes.warnings.append(
            f"it has no orientation at {is_blank.sum()} of its {len(Q)} points, first at "
            f"{content.row(int(is_blank.argmax()))}: a value is missing, or the director is zero. "
            "The points around them are used instead"
        )
    _report_columns(content, hints, used)
    return Tensors(Q, is_valid, has_order, is_uniaxial)


def _report_columns(content: Content, hints: Hints, used: list[Column]) -> None:
    for column in used:
        content.notes.use(column)
    names = {column.name for column in used + content.find(*COORDINATES, "mask", "object")}
    content.notes.unused += [each.name for each in content.columns if each.name not in names]
    for stray in content.elsewhere:
        content.notes.unused.append(f"{stray.name} (not on the same points)")
        matters = stray.meaning in (*ORIENTING, "order", "mask", "object") and stray.values.size > 9
        if matters and not content.find(stray.meaning):
            content.notes.warnings.append(
                f"'{stray.name}' is not on the same points as {listed(used)}, and is not used. "
                f"Say that with {hints.ignoring([stray])}"
            )
