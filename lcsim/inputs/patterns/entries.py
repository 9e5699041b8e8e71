"""A file's Q, from its entries, whether those are named or packed into one array."""

from collections.abc import Mapping

import numpy as np

from lcsim.inputs.patterns.columns import require_absent
from lcsim.inputs.patterns.content import Column, Content, Hints, listed
from lcsim.inputs.patterns.names import ENTRIES
from lcsim.tensors import Array

# The orders in which programs pack the entries. The first is that of `lcsim export`.
EXPORTED, BY_ROWS = "xx yy zz xy xz yz", "xx xy xz yy yz"
_PACKINGS = {
    5: [BY_ROWS, "xx yy xy xz yz", "xx xy yy xz yz"],
    6: [EXPORTED, "xx yy zz xy yz xz", f"{BY_ROWS} zz", "xx yy zz yz xz xy", "xx xy yy xz yz zz"],
}


def spelt(packing: str) -> str:
    return " ".join(f"Q{entry}" for entry in packing.split())


def _from_entries(entries: Mapping[str, Array]) -> Array:
    """What is missing follows from symmetry and the trace, or is zero."""
    Q = np.zeros((len(next(iter(entries.values()))), 3, 3))
    for i, first in enumerate("xyz"):
        for j, second in enumerate("xyz"):
            Q[:, i, j] = entries.get(first + second, entries.get(second + first, 0))
    if missing := [i for i, axis in enumerate("xyz") if 2 * axis not in entries]:
        Q[:, missing[0], missing[0]] = -Q.trace(0, 1, 2)
    return Q


def _sample(Q: Array) -> Array:
    rows = np.flatnonzero(np.isfinite(Q).all(axis=(1, 2)) & Q.any(axis=(1, 2)))
    return rows[:: len(rows) // 5000 + 1]


def _residual(Q: Array, director: Array | None = None) -> float:
    """How far Q is from being trace-free and uniaxial, about the director if there is one."""
    flaws = np.diff(np.linalg.eigvalsh(Q)).min(axis=1) + np.abs(Q.trace(0, 1, 2))
    if not Q[:, 2].any():  # 2 × 2 matrices
        flaws = np.abs(Q.trace(0, 1, 2))
    if director is not None:
        flaws += np.linalg.norm(np.cross(np.einsum("pij,pj->pi", Q, director), director), axis=1)
    return float(flaws.mean())


def possible_packings(values: Array, director: Array | None = None) -> list[str]:
    """The orders of the entries that fit the numbers. Only the right one gives a uniaxial Q."""
    rows = _sample(values[:, :, None])
    packings, values = _PACKINGS[values.shape[1]], values[rows]
    if not len(rows):
        return packings[:1]
    if director is not None:
        director = director[rows]
        director = np.nan_to_num(director / np.linalg.norm(director, axis=1, keepdims=True))
    size = np.abs(values).max(axis=1).mean()
    places = (k for k in range(3, 7) if np.allclose(values.round(k), values, 1e-7, 0))
    rounding = max(10.0 ** -next(places, 99), 1e-7 * size)
    trials = {p: _from_entries(dict(zip(p.split(), values.T, strict=True))) for p in packings}
    flaws = {packing: _residual(Q, director) for packing, Q in trials.items()}
    best, *others = sorted(packings, key=flaws.__getitem__)
    traces = {p: np.abs(Q.trace(0, 1, 2)).max() for p, Q in trials.items()}
    rivals = [
        other
        for other in others
        if (flaws[other] < 3 * flaws[best] + 2 * rounding or flaws[best] > 0.2 * size)
        and traces[other] < traces[best] + 0.02 * size
        and np.abs(trials[other] - trials[best]).max() > 1e-3 * size
    ]
    return [best, *rivals]


def _unpacked(
    content: Content, hints: Hints, column: Column, director: Array | None, is_valid: Array
) -> Array:
    values = column.values
    if column.width in (4, 9):
        size = round(column.width**0.5)
        return np.pad(values.reshape(-1, size, size), ((0, 0), (0, 3 - size), (0, 3 - size)))
    if content.is_export and column.width == 6:
        packings = [EXPORTED]
    else:
        packings = possible_packings(np.where(is_valid[:, None], values, 0), director)
    if len(packings) > 1:
        ways = " or ".join(hints.advice((column, spelt(each))) for each in packings)
        raise ValueError(
            f"programs pack the entries of Q in different orders, and the numbers in "
            f"'{column.name}' do not show which. Give the order in which it was saved: {ways}"
        )
    content.notes.facts.append(f"the entries of {column.name} are in the order {packings[0]}")
    return _from_entries(dict(zip(packings[0].split(), values.T, strict=True)))


def _named(content: Content, hints: Hints, columns: list[Column]) -> Array:
    entries = {column.meaning[1:]: column.values[:, 0] for column in columns}
    present = {"".join(sorted(name)) for name in entries}
    diagonal = [name for name in ("xx", "yy", "zz") if name not in present]
    across = [name for name in ("xy", "xz", "yz") if name not in present]
    missing = tuple(f"Q{name}" for name in diagonal + across)
    if len(diagonal) > 1 and present != {"xx", "xy"}:
        require_absent(content, hints, missing)
        raise ValueError(f"{listed(columns)} do not determine Q. Save five or six of its entries")
    Q = _from_entries(entries)
    sample = Q[_sample(Q)]
    size = np.abs(sample).max(initial=0)
    if present == {"xx", "xy", "yy"} and np.abs(sample[:, 2, 2]).max(initial=0) <= 1e-3 * size:
        Q[:, 2, 2] = 0  # a 2 × 2 matrix, whose trace is only rounding
        return Q
    # A uniaxial Q shows that the trace has given the right diagonal.
    is_shown = not across and (not len(sample) or _residual(sample) < 0.1 * size)
    if missing and not is_shown:
        require_absent(content, hints, missing)
    if across and len(diagonal) < 2:
        content.notes.facts.append(f"it has no {spelt(' '.join(across))}, taken as 0")
    return Q


def tensor_in(
    content: Content, hints: Hints, director: Array | None, is_valid: Array
) -> tuple[Array | None, list[Column]]:
    """3 × 3 matrices, and the columns that they come from."""
    packed, named = content.find("Q"), content.find(*ENTRIES)
    # An entry or two beside a director are there to be looked at.
    is_aside = director is not None or content.find("tilt", "twist", "zenith")
    if is_aside and len(named) < 5 and not {"Qxx", "Qxy"} <= {each.meaning for each in named}:
        named = []
    if packed:
        Q = _unpacked(content, hints, packed[0], director, is_valid)
        for each in named:
            i, j = divmod(ENTRIES.index(each.meaning), 3)
            if (np.abs(Q[:, i, j] - each.values[:, 0]) > 0.02 * np.nanmax(np.abs(Q))).any():
                raise ValueError(
                    f"'{packed[0].name}' and '{each.name}' disagree. Take the first with "
                    f"{hints.ignoring(named)}, or the entries with {hints.ignoring(packed)}"
                )
    elif named:
        Q = _named(content, hints, named)
    else:
        return None, []
    kept = Q[is_valid & np.isfinite(Q).all(axis=(1, 2))]
    flaw = np.abs(kept - kept.swapaxes(1, 2)).max(initial=0)
    if flaw + np.abs(kept.trace(0, 1, 2)).max(initial=0) > 0.02 * np.abs(kept).max(initial=0):
        problem = f"its Q, in {listed(packed or named)}, is not symmetric and trace-free"
        raise ValueError(f"{problem}. Give S (n nᵀ − I/3), or a director")
    return Q, packed or named
