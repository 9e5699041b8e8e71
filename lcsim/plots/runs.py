"""All the pictures of one run."""

import io
from pathlib import Path

import numpy as np

from lcsim.mesh.sampling import evenly
from lcsim.plots import style
from lcsim.plots.fields import view_of
from lcsim.plots.histories import all_histories
from lcsim.plots.overlays import PLAIN, Overlays
from lcsim.results.analysis.rest import held_states
from lcsim.results.analysis.switching import switching_times
from lcsim.results.files import write_bytes
from lcsim.results.run import Run

_PANELS, _MOST_FRAMES = 6, 120


def spread(run: Run, most: int) -> list[int]:
    """Up to `most` snapshots, evenly through the list, with the first and the last."""
    run.require_snapshots()
    return evenly(len(run.times), most).tolist()


def frames(
    run: Run, indices: list[int], plane: str | None, dpi: int, overlays: Overlays = PLAIN
) -> list[bytes]:
    view = view_of(run, indices, plane, overlays)
    return [style.render(view.figure([index]), dpi=dpi, cropped=False) for index in indices]


def animation(run: Run, path: Path, plane: str | None, overlays: Overlays) -> Path:
    from PIL import Image

    first, *rest = (
        Image.open(io.BytesIO(png)).convert("RGB")
        for png in frames(run, spread(run, _MOST_FRAMES), plane, 90, overlays)
    )
    content = io.BytesIO()
    milliseconds = max(60, min(400, 4000 // (len(rest) + 1)))
    first.save(content, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)
    write_bytes(path, content.getvalue())
    return path


def default_panels(run: Run) -> list[int]:
    """The state that ends each level of the drive, and then those most unlike any so far."""
    chosen, end = set(held_states(run)), run.times[-1]
    if run.units.counts_steps:
        return sorted(chosen)
    if not 1 < len(switching_times(run.config, end)) < _PANELS:
        return sorted({run.index_at(time) for time in np.linspace(0, end, _PANELS)})
    way = np.cumsum(np.sqrt(run.diagnostics["dissipation"] * run.diagnostics["dt"]))[run.steps]
    while len(chosen) < min(_PANELS, len(run.times)):
        gaps = np.abs(way[:, None] - way[list(chosen)]).min(axis=1)
        gaps[list(chosen)] = -1
        chosen.add(int(gaps.argmax()))
    return sorted(chosen)


def plot_run(
    run: Run,
    folder: Path,
    times: list[float] | None,
    plane: str | None,
    animate: bool,
    overlays: Overlays = PLAIN,
) -> list[Path]:
    indices = [run.index_at(time) for time in times] if times else default_panels(run)
    view = view_of(run, indices, plane, overlays)
    figures = {"fields": view.figure(indices), **all_histories(run)}
    figures |= view.of_flow(indices) if run.has_velocity else {}
    paths = [path for name, drawn in figures.items() for path in style.save(drawn, folder / name)]
    return [*paths, animation(run, folder / "animation.gif", plane, overlays)] if animate else paths
