"""How two configs differ, for deciding whether the results of one can serve the other."""

import math

from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Raw, RawMapping, fold
from lcsim.inputs.sections.material import FORMER_VALUES, NAMED_MATERIALS

# What never alters a result. Constants and the paths of files count by what they stand for.
INCIDENTAL = {"constants", "checkpoint", "convergence", "sweep", "mesh.path", "material.name"}
INCIDENTAL |= {"optics"}
INCIDENTAL |= {f"output.{key}" for key in ("every", "interval", "times", "vtk")}
# What may also change when a run is resumed.
ADJUSTABLE = INCIDENTAL | {"solver", "time.end", "time.tolerance", "time.max_dt"}
ADJUSTABLE |= {"time.follow_order", "mesh.adapt.max_vertices"}


def _leaves(value: Raw, path: str, ignored: set[str]) -> RawMapping:
    if path in ignored or path.endswith(".file") and "mesh.path" in ignored:
        return {}
    if not isinstance(value, dict):
        return {path: value}
    children = (_leaves(item, f"{path}.{key}".lstrip("."), ignored) for key, item in value.items())
    return {key: leaf for child in children for key, leaf in child.items()}


def _differing(old: Raw, new: Raw, ignored: set[str]) -> list[str]:
    spelt = [_leaves(each, "", ignored) for each in (old, new)]
    before, after = ({fold(key): value for key, value in each.items()} for each in spelt)

    def same(a: Raw, b: Raw) -> bool:
        # A step given as end/steps may differ from the same step given as dt, by rounding.
        return math.isclose(a, b, rel_tol=1e-14) if type(a) is type(b) is float else a == b

    names = {fold(key): key for each in spelt for key in each}
    return [name for key, name in names.items() if not same(before.get(key), after.get(key))]


def as_begun(old: Config, new: Config) -> Config:
    """The new config, with the built-in values that the old one had where those have changed."""
    if not (old.material and new.material and (name := new.material.name)):
        return new
    kept = {
        key: former
        for key, former in FORMER_VALUES.get(name, {}).items()
        if (getattr(old.material, key), getattr(new.material, key))
        == (former, NAMED_MATERIALS[name][key])
    }
    return new.model_copy(update={"material": new.material.model_copy(update=kept)})


def changed_keys(old: Config, new: Config, ignored: set[str]) -> list[str]:
    before, after = old.as_dict(meaning=True), as_begun(old, new).as_dict(meaning=True)
    changed = _differing(before, after, ignored)
    if changed:  # the constants may say why
        constants = [{"constants": each["constants"]} for each in (before, after)]
        changed += _differing(constants[0], constants[1], set())
    return changed
