"""Whether a fit holds the order fixed.

Published constants are those of Oseen–Frank theory. With a free order, the fitted ones would also
depend on a, b and c, which are seldom known.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.overrides import with_overrides
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Document, dotted
from lcsim.simulation.setup.case import Case
from lcsim.studies.equilibria.cases import Cases
from lcsim.studies.fit.request import Source

# In coherence lengths: the widest cell in which a defect may move.
_CORE_CELL = 4
FIXED = (
    "the order is held fixed, as in Oseen–Frank theory. For an order that follows the field, "
    "set material.fixed_order: false"
)


def is_open(source: Source) -> bool:
    """Whether its config leaves the choice to the fit."""
    material = source.case.config.material
    return material is not None and material.fixed_order is None


def _bulk(config: Config) -> tuple[float | None, ...]:
    m = config.material
    return (m.a, m.b, m.c, m.coherence_length) if m else ()


def _lets_defects_move(case: Case) -> bool:
    geometry, physics = case.layout.geometry, case.plan.physics
    if geometry.dimension == 1:
        return False
    # A cell that is fine in one direction only, as at a plate, holds no core.
    widths = np.ptp(geometry.points[geometry.cells], axis=1).max(axis=1) / case.layout.degree
    is_fine = widths.min() < _CORE_CELL * physics.coefficients.coherence_length(physics.d)
    return bool(case.plan.adaptation or is_fine)


def reasons_for_a_free_order(source: Source, varied: Mapping[str, float]) -> Iterator[str]:
    """`varied` has another value for each key that is free, or that the data set."""
    config = source.case.config
    if config.material and config.material.coherence_length:
        yield "the config gives a coherence_length"
    if config.time.follow_order:
        yield "the config sets time.follow_order"
    for given in config.other_orders:
        yield f"the config gives {dotted(given)}"
    if _lets_defects_move(source.case):
        yield "it would pin any defect, which this mesh lets move"
    if obstacle := config.obstacle_to_fixed_order:
        yield f"a fixed one {obstacle}"
    for key, value in varied.items():
        try:
            changed = Cases(source.document).config_of({key: value})
        except InputError:  # the key starts at the end of its range
            continue
        if _bulk(changed) != _bulk(config):
            yield f"{key} varies the bulk energy"


def with_fixed_order(document: Document) -> Document:
    return with_overrides(document, ["material.fixed_order=true"])


def fixed(source: Source, folder: Path) -> Source:
    if not is_open(source):
        return source
    document = with_fixed_order(source.document)
    return replace(source, document=document, case=Cases(document, (folder,)).of({}))
