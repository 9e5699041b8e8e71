"""The look of all figures, and saving them. Without pyplot, they need no screen."""

import io
import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lcsim.results.files import write_bytes
from lcsim.results.run import Run

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def figure(width: float = 5.5, height: float = 3.6, layout: str | None = "constrained") -> Figure:
    return Figure(figsize=(width, height), layout=layout)


def chart(axes: Axes, x: str, y: str) -> Axes:
    axes.set_prop_cycle(color=COLOURS)
    axes.set(xlabel=x, ylabel=y)
    axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def panels(drawn: Figure, count: int, across: int) -> list[Axes]:
    """In rows, with common axes. Only the outer ones have tick labels."""
    down = math.ceil(count / across)
    grid = drawn.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[max(count - across, 0) : count]:  # nothing is below these
        axes.tick_params(labelbottom=True)
    return list(grid[:count])


def literal(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def length_label(run: Run, axis: int) -> str:
    return with_unit(f"${'xyz'[axis]}$", run.units.length)


def potential_label(run: Run) -> str:
    return with_unit("potential $u$", run.units.potential)


def time_axis(run: Run) -> tuple[float, str]:
    """A factor for the times, and their label."""
    if run.units.counts_steps:
        return 1.0, "step"
    return (1e3, "time (ms)") if run.units.time else (1.0, "time $t$")


def duration(run: Run, time: float, digits: int) -> str:
    return f"{time * 1e3:.{digits}g} ms" if run.units.time else f"{time:.{digits}g}"


def moment(run: Run, index: int) -> str:
    time = run.times[index]
    if run.units.counts_steps:
        is_final = run.status == "complete" and time == run.times[-1]
        rest = "steady flow" if run.has_velocity else "equilibrium"
        return rest if is_final else f"step {time:g}" if time else "start"
    return f"$t$ = {duration(run, time, 4)}" if run.times[-1] else "initial state"


def render(drawn: Figure, kind: str = "png", dpi: int = 180, cropped: bool = True) -> bytes:
    """The frames of an animation are not cropped, so that they keep one size."""
    import matplotlib

    content = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        drawn.savefig(content, format=kind, dpi=dpi, bbox_inches="tight" if cropped else None)
    return content.getvalue()


def save(drawn: Figure, stem: Path) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{kind}") for kind in ("png", "pdf")]
    for path in paths:
        write_bytes(path, render(drawn, path.suffix[1:]))
    return paths
