"""Tables of directors are understood, or refused with advice that is safe to follow."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from patterned import (
    BOX,
    BULK,
    PLACES,
    SECTION,
    TILT,
    TWIST,
    VECTOR,
    N,
    Q,
    Read,
    X,
    Y,
    advice,
    angles,
    entries,
    from_angles,
    known,
    refusal,
    table,
    tensor,
)

ANGLES = {"tilt": TILT, "twist": TWIST}
FIVE = "xx xy xz yy yz"
NOISE = np.cos(7 * X + Y)


def flat(x, y):
    return from_angles(0, angles(x, y)[1])


@pytest.mark.parametrize(
    "header",
    [
        "x,y,tilt,azimuth",
        "x,y,pretilt,twist",
        "x_um,y_um,tilt_deg,twist_deg",
        "X position (µm),Y position (µm),Tilt angle (°),Azimuthal angle (°)",
        "x,y,tilt,phi",
        "x（um）,y（um）,tilt（deg）,twist（deg）",
        "x,y,tilt,twist\num,um,deg,deg",
    ],
)
def test_the_usual_names_are_understood(tmp_path, header):
    read = Read(table(tmp_path, PLACES | ANGLES, header))
    assert read.gives() and not read.warnings
    assert "10 to 20" in read.facts and "4 × 3" in read.facts and "all along z" in read.facts


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_one_pattern_in_many_spellings(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    case, form = pick(str.lower, str.upper, str.title), pick("{}_{}", "{} ({})", "{} [{}]")
    columns = {}
    for axis, values in PLACES.items():
        unit, scale = pick(("um", 1), ("µm", 1), ("nm", 1e3), ("mm", 1e-3), ("m", 1e-6))
        columns[form.format(case(axis), unit)] = scale * values
    kind = pick("angles", "director", "Q")
    if kind == "angles":
        polar = pick(("tilt", TILT), ("pretilt", TILT), ("zenith", 90 - TILT))
        for name, values in (polar, (pick("twist", "azimuth"), TWIST + pick(0, 360))):
            unit, scale = pick(("deg", 1), ("rad", np.pi / 180))
            columns[form.format(case(name), unit)] = scale * values
    elif kind == "director":
        start, ends = pick("n", "n_", "director_", "director:"), pick("xyz", "123", "012")
        vectors = N.T * pick(1, -1, 3) * np.sign(NOISE)
        columns |= {case(start + end): v for end, v in zip(ends, vectors, strict=True)}
    else:
        indices = str.maketrans("xyz", pick("xyz", "123", "012"))
        named = entries(pick(FIVE, f"{FIVE} zz", "xx yx zx zy zz", f"{FIVE} yx zx zy zz"))
        columns |= {case(name.translate(indices)): v for name, v in named.items()}
    columns |= pick({}, {"energy": NOISE}, {"something": NOISE})
    rows = data.draw(st.permutations(range(len(X))))
    columns = {name: columns[name][rows] for name in data.draw(st.permutations(list(columns)))}
    read = Read(table(tmp_path_factory.mktemp("spelt"), columns, separator=pick(",", ";", "\t")))
    assert read.gives() and not read.warnings


@pytest.mark.parametrize("name", ["theta", "polar", "θ"])
def test_a_polar_angle_needs_its_convention(tmp_path, name):
    for way, values in enumerate([TILT, 90 - TILT]):
        for other in ("phi", "twist"):
            path = table(tmp_path, PLACES | {name: values, other: TWIST})
            assert Read(path, **advice(refusal(path, name))[way]).gives()


def test_advice_keeps_what_the_config_says_already(tmp_path):
    path = table(tmp_path, PLACES | {"a": np.radians(TILT), "b: #2": np.radians(TWIST)})
    keys = advice(refusal(path, "no director, angles or Q"))[0]
    keys = advice(refusal(path, "no twist", **keys))[0]
    assert Read(path, **advice(refusal(path, "radians", **keys))[1]).gives()


@pytest.mark.parametrize(
    ("twist", "title"),
    [(np.radians(TWIST), ""), (X * 0.9, ""), (X * 4 * np.pi / 3, ""), (X, "# in radians\n")],
)
def test_angles_that_look_like_radians(tmp_path, twist, title):
    path = table(tmp_path, PLACES | {"twist": twist}, f"{title}x,y,twist")
    degrees, radians = advice(refusal(path, "may be radians"))
    for keys, scale in ((degrees, 1), (radians, 180 / np.pi)):
        read = Read(path, **keys)
        wanted = from_angles(0, scale * twist)[(read.xyz @ [1, 4, 0]).round().astype(int)]
        assert np.allclose(read.Q, tensor(wanted), atol=1e-3) and not read.warnings


def test_a_small_pretilt_is_in_degrees(tmp_path):
    assert not Read(table(tmp_path, PLACES | {"tilt": 2})).warnings
    read = Read(table(tmp_path, PLACES | {"tilt": 1.2}))
    assert read.gives(lambda x, y: from_angles(1.2, 0 * x)) and "radians" in read.warnings


@pytest.mark.parametrize(
    ("columns", "missing"),
    [
        ({"nx": N[:, 0], "ny": N[:, 1], "nzz": N[:, 2]}, "nz"),
        ({"twist": TWIST, "nzz": TILT}, "tilt"),
        (entries("xx xy xz yy") | {"nzz": Q[:, 1, 2]}, "Qyz"),
    ],
)
def test_an_unknown_column_beside_a_missing_one_is_refused(tmp_path, columns, missing):
    path = table(tmp_path, PLACES | columns)
    ways = advice(refusal(path, f"no .*{missing}.*'nzz'"))
    assert {"columns": {"nzz": missing}} in ways
    assert Read(path, columns={"nzz": missing}).gives()


def test_a_trace_that_may_be_in_an_unknown_column(tmp_path):
    dyads = Q / BULK + np.eye(3) / 3
    path = table(tmp_path, PLACES | entries(FIVE, dyads) | {"last": dyads[:, 2, 2]})
    refusal(path, "not symmetric and trace-free", **advice(refusal(path, "no Qzz"))[0])


@pytest.mark.parametrize(
    ("columns", "director"),
    [
        (VECTOR | {"theta": NOISE}, known),
        ({"twist": TWIST, "energy density": NOISE}, flat),
        ({"nx": flat(X, Y)[:, 0], "ny": flat(X, Y)[:, 1], "whatever": NOISE}, flat),
    ],
)
def test_what_cannot_matter_is_noted(tmp_path, columns, director):
    read = Read(table(tmp_path, PLACES | columns))
    assert read.gives(director) and not read.warnings
    assert f"not used: {list(columns)[-1]}" in read.facts


def test_two_columns_of_one_name(tmp_path):
    path = table(tmp_path, PLACES | ANGLES | {"again": 0}, "x,y,tilt,twist,twist")
    assert Read(path, **advice(refusal(path, "both are twist"))[0]).gives()


@pytest.mark.parametrize("first", [VECTOR, entries(FIVE)])
def test_two_orientations_must_agree(tmp_path, first):
    for scale in (1, np.pi / 180):
        agreeing = {"tilt": scale * TILT, "twist": scale * TWIST}
        assert Read(table(tmp_path, PLACES | first | agreeing)).gives()
    path = table(tmp_path, PLACES | first | {"tilt": 0, "twist": TWIST})
    one, other = advice(refusal(path, "disagrees"))
    assert Read(path, **one).gives() and Read(path, **other).gives(flat)


def test_a_point_that_comes_twice(tmp_path):
    twice = {name: np.tile(values, 2) for name, values in (PLACES | ANGLES).items()}
    assert Read(table(tmp_path, twice)).gives()
    twice["tilt"] = np.append(0 * TILT, TILT)
    refusal(table(tmp_path, twice), "line 2 and line 14 give two orientations")
    path = table(tmp_path, twice | {"t": np.repeat([0, 0.25], len(X))})
    assert Read(path, **advice(refusal(path, "Pick one time"))[0]).gives()
    assert Read(path, columns={"t": "only 0"}).gives(flat)
    path = table(tmp_path, twice | {"height": np.repeat([0, 1], len(X))})
    read = Read(path, **advice(refusal(path, "differ in 'height'"))[0])
    x, y, z = read.xyz.T
    assert np.allclose(read.Q, tensor(from_angles(z * angles(x, y)[0], angles(x, y)[1])), atol=1e-3)


@pytest.mark.parametrize("name", ["nz", "Qxx"])
def test_a_missing_value_is_no_zero(tmp_path, name):
    n = from_angles(30, 0 * X)
    columns = dict(zip(VECTOR, n.T, strict=True)) if name == "nz" else entries(FIVE, tensor(n))
    columns[name] = np.where(np.arange(len(X)) == 5, np.nan, columns[name])
    read = Read(table(tmp_path, PLACES | columns))
    assert read.gives(lambda x, y: from_angles(30, 0 * x)) and "line 7" in read.warnings


def test_an_angle_that_is_empty_or_in_words_is_no_zero(tmp_path):
    for cell, words in (("", "is empty"), ("low", "holds words")):
        path = table(tmp_path, PLACES | {"tilt": -99, "twist": TWIST})
        path.write_text(path.read_text().replace("-99", cell))
        assert Read(path, **advice(refusal(path, f"'tilt' {words}"))[0]).gives(flat)


def test_a_lost_row_is_named(tmp_path):
    path = table(tmp_path, PLACES | ANGLES)
    header, _, *rows = path.read_text().splitlines()
    path.write_text("\n".join([header, *rows]))
    assert "lacks 1" in Read(path).warnings
    path.write_text("\n".join([header, "0,0,about 10,0", *rows]))
    refusal(path, "line 2.*about 10")


def test_the_sheet_of_a_workbook(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for name, tilt in (("top", 0 * TILT), ("2", TILT)):
        sheet = book.create_sheet(name)
        for row in [["x", "y", "tilt", "twist"], *np.column_stack([X, Y, tilt, TWIST]).tolist()]:
            sheet.append(row)
    book.save(path := tmp_path / "plates.xlsx")
    refusal(path, "top, 2. Choose one with 'sheet'")
    assert Read(path, sheet="top").gives(flat) and Read(path, sheet=2).gives()


def test_units_of_length(tmp_path):
    path = table(tmp_path, {"x (mm)": 1e3 * X, "y (mm)": 1e3 * Y} | ANGLES)
    keys = advice(refusal(path, "'x' in mm, and 'unit' says nm", unit="nm"))[0]
    assert Read(path, unit="nm", **keys).gives()
    path = table(tmp_path, {"x": 1e3 * X, "y": 1e3 * Y} | ANGLES)
    assert "1e+03 times the size" in Read(path).warnings and Read(path, unit="nm").gives()
    path = table(tmp_path, {"x_px": 2 * X, "y_um": Y} | ANGLES)
    assert Read(path, **advice(refusal(path, "'px'"))[0]).gives()
    path = table(tmp_path, {"x_nm": 1e3 * X, "y": Y, "z_um": 1} | ANGLES)
    assert Read(path, **advice(refusal(path, "'y' has no unit"))[1]).gives()
    refusal(table(tmp_path, {"x_nm (um)": X, "y (um)": Y} | ANGLES), "nm or um")


@pytest.mark.parametrize("name", ["S", "order"])
def test_an_order_beside_a_director_is_used(tmp_path, name):
    path = table(tmp_path, PLACES | VECTOR | {name: 0.5 + X / 20})
    read = Read(path)
    assert read.gives(order=0.5 + read.xyz[:, 0] / 20)
    between = Read(path, BOX | {"cells": [6, 4, 1]})
    assert np.allclose(np.diff(np.linalg.eigvalsh(between.Q))[:, 0], 0)
    assert Read(path, order=0.3).gives(order=0.3)
    path = table(tmp_path, PLACES | VECTOR | {name: 62.7})
    assert Read(path, **advice(refusal(path, "scalar order lies between"))[1]).gives()


@pytest.mark.parametrize(
    "columns", [PLACES | VECTOR, PLACES | {"z": 0} | entries("xx yy xy xz yz")]
)
def test_without_a_header_the_numbers_must_prove_the_columns(tmp_path, columns):
    path = table(tmp_path, columns, "")
    read = Read(path)
    assert read.gives() and "by position" in read.facts
    read = Read(path, **advice(read.warnings)[0])
    assert read.gives() and not read.warnings


def test_columns_that_nothing_proves_are_refused(tmp_path):
    path = table(tmp_path, PLACES | ANGLES, "")
    refusal(path, "no header")
    assert Read(path, columns=["x", "y", "tilt", "twist"]).gives()
    n = flat(X, Y)
    path = table(tmp_path, PLACES | {"z": 0, "nx": n[:, 0], "ny": n[:, 1]}, "")
    assert Read(path, **advice(refusal(path, "no header"))[1]).gives(flat)
    path = table(tmp_path, PLACES | VECTOR, "# director field of run seven", " ")
    assert Read(path, **advice(refusal(path, "no x, y or z among 'director'"))[0]).gives()


@pytest.mark.parametrize("header", ["", f"x y z Q{FIVE.replace(' ', ' Q')} type defect"])
def test_the_objects_of_open_qmin_are_no_liquid_crystal(tmp_path, header):
    kind = np.where(X == 3, 1, np.where(X == 2, -1, 0))
    held = entries(FIVE, tensor(from_angles(30, 0 * X)))
    normal = dict(zip(held, [1, 0, 0, 0, 0], strict=True))
    columns = {name: np.where(kind > 0, normal[name], held[name]) for name in held}
    read = Read(table(tmp_path, PLACES | {"z": 0} | columns | {"t": kind, "d": 0}, header, "\t"))
    assert read.gives(lambda x, y: from_angles(30, 0 * x)) and not read.warnings
    assert "3 of 12 points as no liquid crystal" in read.facts


def test_a_drawing_on_a_cross_section_is_said_back(tmp_path):
    path = table(tmp_path, PLACES | VECTOR)
    read = Read(path, SECTION)
    assert "x, y stand(s) for the mesh's x, z" in read.facts
    x, _, z = read.xyz.T
    wanted = [known(x, z), known(x, z)[:, [0, 2, 1]], known(x, 0 * z)]
    assert np.allclose(read.Q, tensor(wanted[0]), atol=1e-3)
    for keys, n in zip(advice(read.warnings), wanted, strict=True):
        again = Read(path, SECTION, **keys)
        assert np.allclose(again.Q, tensor(n), atol=1e-3) and not again.warnings


@pytest.mark.parametrize("separator", [" ", ",", "\n"])
@pytest.mark.parametrize("count", [1, 12, 300])
def test_a_director_in_one_line_is_refused(tmp_path, separator, count):
    (tmp_path / "line.txt").write_text(separator.join(["0.60000", "0.80000", "0"] * count))
    assert "damaged" not in refusal(tmp_path / "line.txt", "initial.file")


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"tilts": "tilt"}, "names 'tilts', and the file has 'x'"),
        ({"tilt": "tlit"}, "Did you mean 'tilt'"),
        ({"tilt": "tilt nm"}, "no unit of an angle"),
        ({"tilt": "director"}, "1 component"),
        ({"y": "only 7"}, "nearest value is 2"),
    ],
)
def test_a_wrong_entry_of_columns_is_refused(tmp_path, columns, words):
    assert "initial.file" in refusal(table(tmp_path, PLACES | ANGLES), words, columns=columns)


def test_points_on_a_slanting_line(tmp_path):
    along = np.linspace(0, 3, 9)
    path = table(tmp_path, {"x": along, "y": along, "twist": 40})
    refusal(path, "slanting line")
    assert Read(path, columns={"y": "ignore"}).gives(lambda x, y: from_angles(0 * x, 40))


@pytest.mark.parametrize(
    "header", ["x,y,tilt (deg from normal),twist", "# tilt from the surface normal\nx,y,tilt,twist"]
)
def test_a_tilt_that_is_said_to_count_from_the_normal(tmp_path, header):
    path = table(tmp_path, PLACES | {"tilt": 90 - TILT, "twist": TWIST}, header)
    assert Read(path, **advice(refusal(path, "if it counts from z"))[0]).gives()


def test_radians_of_several_turns_show_by_their_round_degrees(tmp_path):
    path = table(tmp_path, PLACES | {"twist": np.radians(144 * X)})
    assert len(advice(refusal(path, "may be radians"))) == 2
