"""Draw the pictures in docs/gallery by running the commands that the manual shows.

Usage: gallery.py [NAME ...], where a name is that of a picture, without .png. Default: all.

The title of an image names the files that it is made of, which become its panels:
![what it shows](gallery/lens.png "results/lens/optics/focal_spot.png")
"""

import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent.parent / "docs"
WIDTH, LARGEST = 900, 80_000  # pixels and bytes


def blocks(text: str, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def commands(text: str) -> list[str]:
    lines = "".join(blocks(text, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if line.strip()]


def pictures(text: str) -> dict[str, list[str]]:
    """The sources of each picture, by its name."""
    found = re.findall(r'\]\(gallery/(\w+)\.png\s+"([^"]+)"\)', text)
    return {name: sources.split() for name, sources in found}


def sections() -> list[str]:
    """Those of the gallery. Each starts from an empty folder."""
    return re.split(r"^(?=### )", (DOCS / "gallery.md").read_text("utf-8"), flags=re.MULTILINE)[1:]


def run(command: str, folder: Path) -> str:
    """Returns what it printed. A command that is meant to fail has 'status N' in its comment."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", command], cwd=folder, env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
    )  # fmt: skip
    expected = re.search(r"#.*status (\d+)", command)
    if done.returncode != (int(expected[1]) if expected else 0):
        raise RuntimeError(f"'{command}' ended with {done.returncode}:\n{done.stdout}")
    return done.stdout


def side_by_side(sources: list[Path]) -> Image.Image:
    """Two to a row, at one height."""
    panels = [Image.open(path).convert("RGB") for path in sources]
    height = min(panel.height for panel in panels)
    for panel in panels:
        panel.thumbnail((panel.width, height), Image.Resampling.LANCZOS)
    rows = [panels[k : k + 2] for k in range(0, len(panels), 2)]
    gap = math.ceil(0.04 * height)
    width = max(sum(panel.width + gap for panel in row) for row in rows) - gap
    whole = Image.new("RGB", (width, len(rows) * (height + gap) - gap), "white")
    for k, row in enumerate(rows):
        whole.paste(row[0], (0, k * (height + gap)))
        whole.paste(row[-1], ((width - row[-1].width) * (len(row) - 1), k * (height + gap)))
    return whole


def save(sources: list[Path], path: Path) -> None:
    """With as many colours as keep the file small."""
    picture = side_by_side(sources)
    is_narrow = len(sources) == 1 and picture.width < 1.8 * picture.height
    picture.thumbnail((2 * WIDTH // 3 if is_narrow else WIDTH, WIDTH), Image.Resampling.LANCZOS)
    for colours in (256, 128, 64, 48, 32, 24, 16):
        # The quicker methods lose the grid lines, and draw false contours in smooth colours.
        picture.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=3).save(path, optimize=True)
        if path.stat().st_size <= LARGEST:
            break
    print(f"wrote {path}, {path.stat().st_size / 1000:.0f} kB in {colours} colours", flush=True)


def main(names: list[str]) -> None:
    texts = [(DOCS / "tutorial.md").read_text("utf-8"), *sections()]
    known = [name for text in texts for name in pictures(text)]
    if unknown := set(names) - set(known):
        sys.exit(f"There is no picture {', '.join(unknown)}. Choose from {', '.join(known)}.")
    for text in texts:
        if wanted := {n: each for n, each in pictures(text).items() if n in (names or known)}:
            with tempfile.TemporaryDirectory() as scratch:
                for command in commands(text):
                    print(f"$ {command}", run(command, Path(scratch)), sep="\n", flush=True)
                for name, sources in wanted.items():
                    save([Path(scratch, each) for each in sources], DOCS / f"gallery/{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
