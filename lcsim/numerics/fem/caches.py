"""Where compiled kernels are kept, and for which processor they are."""

import hashlib
import os
import platform
import re
import sys
from pathlib import Path

# What every processor of a kind can run.
_BASELINES = {"x86_64": "-march=x86-64", "aarch64": "-march=armv8-a"}


def choose_folders() -> None:
    """Before Firedrake is imported. Not all of its releases read FIREDRAKE_CACHE_DIR."""
    base = Path(sys.prefix) if os.access(sys.prefix, os.W_OK) else Path.home()
    root = Path(os.environ.get("FIREDRAKE_CACHE_DIR") or base / ".cache")
    os.environ.setdefault("PYOP2_CACHE_DIR", str(root / "pyop2"))
    os.environ.setdefault("FIREDRAKE_TSFC_KERNEL_CACHE_DIR", str(root / "tsfc"))


def processor(cpuinfo: Path = Path("/proc/cpuinfo")) -> str:
    """A name that two processors share only if they have the same instructions."""
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    found = re.search(r"^(?:flags|Features|isa)\s*:(.*)", text, re.M)
    features = sorted(found[1].split()) if found else [platform.processor(), platform.node()]
    return f"{platform.machine()}-{hashlib.sha256(' '.join(features).encode()).hexdigest()[:10]}"


def target_of(processors: list[str]) -> tuple[str, str]:
    """The cache's subfolder for ranks on these processors, and a flag for their compiler."""
    if len(set(processors)) == 1:
        return processors[0], ""
    # One rank may compile for all.
    return f"{platform.machine()}-any", _BASELINES.get(platform.machine(), "")
