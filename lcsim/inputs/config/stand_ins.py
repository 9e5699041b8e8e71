"""What only a run needs of a config, and the values that stand in where it is merely imaged."""

from lcsim.inputs.config.quantities import section
from lcsim.inputs.document import Key, Raw, RawMapping, dotted, fold

# None of these has a bearing on the initial state, or on light.
_MATERIAL = {"K11": 1e-12, "K22": 1e-10, "K33": 1e-10, "eps_par": 2, "eps_perp": 1, "gamma1": 0.1}
# Without any substance there is only a director, so these make the order 1.
_PARAMETERS = {"a": 0, "b": 2, "c": 1, "L1": 1, "eps1": 1, "eps2": 0, "chi": 0, "d": 3}


def stand_ins(data: RawMapping) -> dict[Key, Raw]:
    """A value for each key that the config lacks, and that a run alone needs."""
    found: dict[Key, Raw] = {}
    if section(data, "time") is None:
        found["time",] = {"end": 0}
    material = section(data, "material")
    if material is None and section(data, "parameters") is None:
        found["parameters",] = _PARAMETERS
    if isinstance(material, dict) and section(material, "name") is None:
        lacking = (key for key in _MATERIAL if section(material, fold(key)) is None)
        found |= {("material", key): _MATERIAL[key] for key in lacking}
    is_magnetic = material is not None and section(data, "magnetic_field") is not None
    if is_magnetic and section(material, "delta_chi") is None:
        found["material", "delta_chi"] = 0
    return found


def filled(data: RawMapping, values: dict[Key, Raw]) -> RawMapping:
    data = dict(data)
    for (name, *inner), value in values.items():
        spelt = next((key for key in data if fold(key) == name), str(name))
        if inner:
            given = data[spelt] if isinstance(data[spelt], dict) else {"name": data[spelt]}
            value = given | {inner[0]: value}
        data[spelt] = value
    return data


def needed_to_run(lacking: list[Key]) -> str:
    """What to add, as the end of a sentence."""
    parts = []
    if ("time",) in lacking:
        parts.append("a 'time' section, such as {steady: true} or {end: 0.1}")
    if ("parameters",) in lacking:
        parts.append("a 'material', such as 5CB, or 'parameters'")
    if keys := [key for key in lacking if key[0] == "material"]:
        has_name = any(key[1] in _MATERIAL for key in keys)
        parts.append(", ".join(map(dotted, keys)) + " (or a built-in material.name)" * has_name)
    return ", and ".join(parts)
