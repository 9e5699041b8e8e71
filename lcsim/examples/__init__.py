"""The shipped configs. The first line of each says what it shows."""

import re
from pathlib import Path

from lcsim.errors import InputError, suggestion

FOLDER = Path(__file__).parent


def catalogue() -> dict[str, str]:
    configs = sorted(FOLDER.glob("*.yaml"))
    return {path.stem: path.read_text("utf-8").splitlines()[0].lstrip("# ") for path in configs}


def copy(name: str, destination: Path, overwrite: bool) -> list[Path]:
    """The config and the files that it names. Returns the config's new path first."""
    stem = name.lower().removesuffix(".yaml").replace("-", "_")
    if stem not in catalogue():
        raise InputError(f"there is no example '{name}'. {suggestion(stem, catalogue())}")
    text = (FOLDER / f"{stem}.yaml").read_text("utf-8")
    names = [f"{stem}.yaml", *re.findall(r"(?:path:|--data) (\w+\.(?:geo|csv))", text)]
    contents = {destination / each: (FOLDER / each).read_bytes() for each in names}
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content and not overwrite:
                raise InputError(
                    f"{path} exists, and differs from the example. Move it, or use --overwrite, "
                    "which discards your changes."
                )
        destination.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"cannot write to {destination}: {error.strerror}. Choose a folder with -o."
        ) from None
    return list(contents)
