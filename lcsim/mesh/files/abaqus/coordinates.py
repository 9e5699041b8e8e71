"""Abaqus's nodal coordinates: *NODE, local systems, and the position of an instance."""

from dataclasses import dataclass, field

import numpy as np

from lcsim.mesh.files.abaqus.cards import Card, Line
from lcsim.tensors import Array


@dataclass(frozen=True)
class Frame:
    origin: Array = field(default_factory=lambda: np.zeros(3))
    # As rows.
    axes: Array = field(default_factory=lambda: np.eye(3))

    def place(self, points: Array) -> Array:
        return self.origin + points @ self.axes


def _padded(line: Line, most: int, what: str) -> Array:
    values = line.reals()
    if len(values) > most:
        raise line.refusal(f"has {len(values)} numbers, but {what} takes {most}. Mend that line")
    return np.pad(values, (0, most - len(values)))


def _unit(vector: Array, card: Card) -> Array:
    if not (length := np.linalg.norm(vector)):
        raise card.line.refusal(f"has a {card.title} whose points give no axis. Mend its data")
    return vector / length


def _at_most_two_lines(card: Card) -> None:
    if len(card.data) > 2:
        raise card.data[2].refusal(f"is a third line of data, but {card.title} takes two. Mend it")


def read_nodes(card: Card, system: str) -> tuple[Array, Array]:
    """Their numbers and coordinates. `system` is R(ectangular), C(ylindrical) or S(pherical)."""
    table = np.zeros((len(card.data), 4))
    for row, line in zip(table, card.data, strict=True):
        values = line.reals()
        # After the coordinates, the three components of a shell's normal may follow.
        has_normal = len(values) == 7 and abs(np.linalg.norm(values[4:]) - 1) < 0.01
        if len(values) < 2 or len(values) > 4 and any(values[4:]) and not has_normal:
            raise line.refusal(
                f"gives a node {len(values) - 1} coordinates. Give its number and then x, y and z, "
                "parted by commas, with a point for the decimals"
            )
        if not 0 <= values[0] < 2**53 or values[0] % 1 or line.text.startswith(","):
            raise line.refusal("does not begin with a node's number. Mend that line")
        row[: min(len(values), 4)] = values[:4]
    ids, places = table[:, 0].astype(np.int64), table[:, 1:]
    if system in ("C", "S"):
        radius, around, up = places[:, 0], np.radians(places[:, 1]), places[:, 2]
        if system == "S":  # the last angle is from the x–y plane
            radius, up = radius * np.cos(np.radians(up)), radius * np.sin(np.radians(up))
        places = np.column_stack([radius * np.cos(around), radius * np.sin(around), up])
    elif system != "R":
        raise card.line.refusal(f"has SYSTEM={system}. Give R, C or S")
    return ids, places


def local_system(card: Card) -> Frame:
    """Of *SYSTEM: an origin, a point on its x axis, and one in its x–y plane."""
    card.parameters()
    _at_most_two_lines(card)
    if not card.data:
        return Frame()
    origin, on_x = _padded(card.data[0], 6, "*SYSTEM").reshape(2, 3)
    if len(card.data) == 2:
        x = _unit(on_x - origin, card)
        z = _unit(np.cross(x, _padded(card.data[1], 3, "*SYSTEM") - origin), card)
    elif len(card.data[0].fields()) > 3:
        x, z = _unit((on_x - origin) * [1, 1, 0], card), np.array([0.0, 0, 1])
    else:
        return Frame(origin)
    return Frame(origin, np.array([x, np.cross(z, x), z]))


def instance_frame(card: Card) -> Frame:
    """Of *INSTANCE: a translation, then a rotation about an axis, by Rodrigues' formula."""
    _at_most_two_lines(card)
    shift = _padded(card.data[0], 3, "a translation") if card.data else np.zeros(3)
    turn = _padded(card.data[1], 7, "a rotation") if len(card.data) == 2 else np.zeros(7)
    if not turn[6]:
        return Frame(shift)
    axis, angle = _unit(turn[3:6] - turn[:3], card), np.radians(turn[6])
    axes = np.cos(angle) * np.eye(3) + np.sin(angle) * np.cross(axis, np.eye(3))
    axes += (1 - np.cos(angle)) * np.outer(axis, axis)
    return Frame(turn[:3] + (shift - turn[:3]) @ axes, axes)
