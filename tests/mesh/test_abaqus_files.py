"""Abaqus input: every spelling gives the one mesh, and what is not carried out is named."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcsim.mesh.files.reading import read_mesh_file
from lcsim.mesh.simplices import Geometry
from lcsim.simulation.setup.fingerprints import fingerprint


def nodes(rows=3, y=0, keyword="*NODE"):
    """Of a strip of unit squares, two wide. Node 3j + i + 1 lies at (i, y + j)."""
    lines = [f"{3 * j + i + 1}, {i}., {y + j}." for j in range(rows + 1) for i in range(3)]
    return "\n".join([keyword, *lines, ""])


def corners(number):
    first = number + (number - 1) // 2
    return [first, first + 1, first + 4, first + 3]


def squares(numbers=range(1, 7), more="", kind="CPS4"):
    lines = [", ".join(map(str, [n, *corners(n)])) for n in numbers]
    return "\n".join([f"*ELEMENT, TYPE={kind}{more}", *lines, ""])


STRIP = nodes() + squares()


@pytest.fixture
def read(tmp_path):
    def read(text, **others):
        for name, content in ({"model": text} | others).items():
            (tmp_path / f"{name}.inp").write_text(content)
        return read_mesh_file(tmp_path / "model.inp", "xy")

    return read


def squares_of(geometry, region):
    """The lower left corners of the unit squares that it fills."""
    cells = geometry.regions[region]
    found = sorted({tuple(c) for c in geometry.centres(geometry.cells[cells])[:, :2] // 1})
    assert geometry.volumes()[cells].sum() == pytest.approx(len(found))
    return found


def middles(geometry, side):
    return sorted(map(tuple, geometry.points[geometry.sides[side]].mean(axis=1).round(6).tolist()))


OUTER = [(0, 0), (0, 2), (1, 0), (1, 2)]
SETS = {
    "of sets": nodes() + squares([3, 4]) + squares([1, 2], ", ELSET=a")
    + squares([5, 6], ", ELSET=b") + "*ELSET, ELSET=glass\nA, b\n",
    "twice": STRIP + "*ELSET, ELSET=glass, GENERATE\n1, 2\n*elset, elset=GLASS, gen\n5, 99, 1\n",
    "unnamed first": nodes() + squares([3, 4]) + squares([1, 2, 5, 6], ", ELSET=glass"),
    "two blocks": nodes() + squares([1, 2], ", ELSET=glass") + squares([3, 4])
    + squares([5, 6], ", ELSET=glass", "CPE4R"),
    "mixed": STRIP + '*ELSET, ELSET="a, b"\n1,\n*ELSET, ELSET=glass\n2, "A, B", 5\n** note\n6\n',
    "as it was then": STRIP + "*ELSET, ELSET=a\n1, 2\n*ELSET, ELSET=glass\na, 5, 6\n"
    + "*ELSET, ELSET=a\n3\n",
    "ranges": STRIP + "*ELSET, ELSET=glass, GENERATE\n1, 5, 4\n2, 6, 4\n",
}  # fmt: skip


@pytest.mark.parametrize("name", SETS)
def test_a_set_holds_its_own_cells(read, name):
    geometry = read(SETS[name])
    assert geometry.volumes().sum() == pytest.approx(6) and not geometry.warnings
    assert squares_of(geometry, "glass") == OUTER


def test_included_files_continue_the_text(read):
    geometry = read(
        "*NODE, INPUT=places.inp\n*ELEMENT, TYPE=CPS4\n*INCLUDE, INPUT=rows.inp\n"
        '*Include, input="sets.inp"\n',
        places=nodes(keyword="** x and y"),
        rows=squares().partition("\n")[2],
        sets="*ELSET, ELSET=glass\n1, 2, 5, 6\n*NSET, NSET=rim, ELSET=glass\n",
    )
    assert squares_of(geometry, "glass") == OUTER and len(geometry.sides["rim"]) == 14


def test_what_is_left_out_is_named(read):
    geometry = read(
        nodes()
        + squares(kind="CPE4")
        + "*ELEMENT, TYPE=MASS, ELSET=weight\n7, 1\n*ELSET, ELSET=glass\n1, 70\n"
        + "*SURFACE, NAME=tool, TYPE=SEGMENTS\nSTART, 0, 0\n*MATERIAL, NAME=a\n*STEP\n*END STEP\n"
    )
    assert {"6 CPE4 cells, each split in two", "not used: *MATERIAL, *STEP"} < set(geometry.notes)
    assert "MASS" in str(geometry.notes) and "'weight'" in str(geometry.notes)
    lacking, surface = geometry.warnings
    assert "'glass'" in lacking and "70" in lacking and "'tool'" in surface


def test_elements_that_were_cut_off_are_pointed_out(read):
    assert "cut short" in read(nodes() + squares(range(1, 6))).warnings[0]


PART = "*Part, name=slab\n" + nodes(1) + squares([1, 2], ", ELSET=body")
PART += "*Surface, name=low\nbody, S1\n*Surface, name=high\nbody, S3\n*End Part\n"


def assembly(*placings, more=""):
    instances = [
        f"*Instance, name={name}, part=SLAB\n{placing}*End Instance\n"
        for name, placing in zip("abc", placings, strict=False)
    ]
    return f"{PART}*Assembly, name=all\n{''.join(instances)}{more}*End Assembly\n"


def test_an_instance_is_moved_and_then_turned(read):
    geometry = read(assembly("3., 0., 0.\n1., 0., 0., 1., 0., 1., 90.\n"))
    assert squares_of(geometry, "body") == [(0, 2), (0, 3)]
    assert middles(geometry, "low") == [(1, 2.5), (1, 3.5)]
    assert geometry.region_numbers["a.body"] == "body"


def test_tied_instances_are_one_mesh_with_the_sets_of_each(read):
    more = "*Elset, elset=glass, instance=A\nbody\n*Elset, elset=glass\nc.1, C.2\n"
    more += "*Tie, name=t, adjust=yes\na.high, b.low\nc.low, b.high\n"
    geometry = read(assembly("", "0, 1\n", "0, 2.00000001, 0\n", more=more))
    assert len(geometry.points) == 12 and len(geometry.exterior) == 10
    assert squares_of(geometry, "glass") == OUTER and "body" not in geometry.regions
    assert squares_of(geometry, "b.body") == [(0, 1), (1, 1)]


def test_parts_that_only_touch_are_refused_and_the_advice_works(read):
    upper = PART.replace("slab", "lid").replace(nodes(1), nodes(1, y=1))
    with pytest.raises(ValueError, match=r"'lid.body' and 'slab.body' touch.*Merge/Cut.*\*TIE"):
        read(PART + upper)
    geometry = read(PART + upper + "*TIE, NAME=t\nlid.low, slab.high\n")
    assert geometry.volumes().sum() == pytest.approx(4) and len(geometry.exterior) == 8
    assert "no *INSTANCE" in geometry.warnings[0]


def test_a_tie_may_overlap_in_part(read):
    geometry = read(assembly("", "1, 1\n", more="*Tie, name=t\na.high, b.low\n"))
    assert len(geometry.points) == 10 and len(geometry.exterior) == 10


@pytest.mark.parametrize("placing", ["0, 1.01\n", "0.5, 1\n", "0, 1\n0, 1, 0, 0, 1, 1, 3\n"])
def test_a_tie_of_nodes_that_do_not_coincide_is_refused(read, placing):
    with pytest.raises(ValueError, match="do not coincide.*Merge/Cut"):
        read(assembly("", placing, more="*Tie, name=t\na.high, b.low\n"))


@pytest.mark.parametrize(
    ("system", "lower", "upper"),
    [
        ("5., 1., 0.\n", [5, 1], [7, 4]),
        ("5, 1, 0, 5, 2, 0\n", [2, 1], [5, 3]),
        ("0, 0, 0, 0, 0, 1\n-1, 0, 0\n", [-3, 0], [0, 2]),
        ("9, 9\n*SYSTEM\n", [0, 0], [2, 3]),
    ],
)
def test_a_local_system_places_the_nodes(read, system, lower, upper):
    points = read(f"*SYSTEM\n{system}{STRIP}").points
    assert np.allclose([points.min(axis=0), points.max(axis=0)], [lower, upper])


def test_cylindrical_and_spherical_nodes(read):
    text = "*NODE, SYSTEM=C\n1, 0\n2, 2, 0\n3, 3, 90\n*NODE, SYSTEM=S\n4, 4, 0, 90\n"
    points = read(text + "*ELEMENT, TYPE=C3D4\n1, 1, 2, 3, 4\n").points
    assert np.allclose(points, [[0, 0, 0], [2, 0, 0], [0, 3, 0], [0, 0, 4]])


BOX = "000 100 110 010 001 101 111 011"
SHAPES = {
    # Each face by a plane that holds it, as a·x + b·y + c·z = d in the digits abcd.
    "C3D8R": (BOX, 1, "0010 0011 0100 1001 0101 1000"),
    "DC3D6E": ("000 100 010 001 101 011", 1 / 2, "0010 0011 0100 1101 1000"),
    "C3D4E": ("000 100 010 001", 1 / 6, "0010 0100 1111 1000"),
    "C3D5": ("000 100 110 010 001", 1 / 3, "0010 0100 1011 0111 1000"),
    "DC2D4": ("000 100 110 010", 1, "0100 1001 0101 1000"),
    "CPE3E": ("000 100 010", 1 / 2, "0100 1101 1000"),
}


@pytest.mark.parametrize("kind", SHAPES)
def test_faces_are_numbered_as_in_abaqus(read, kind):
    places, size, planes = SHAPES[kind]
    text = "*NODE\n" + "".join(f"{n}, {','.join(p)}\n" for n, p in enumerate(places.split(), 1))
    text += f"*ELEMENT, TYPE={kind}\n1, " + ",".join("12345678"[: len(places.split())]) + "\n"
    text += "".join(f"*SURFACE, NAME=f{k}\n1, S{k}\n" for k in range(1, len(planes.split()) + 1))
    geometry = read(text + "*SURFACE, NAME=skin\n1,\n")
    assert geometry.volumes().sum() == pytest.approx(size)
    for k, plane in enumerate(planes.split(), 1):
        *normal, level = map(int, plane)
        heights = geometry.points[geometry.sides[f"f{k}"]] @ normal[: geometry.dimension]
        assert heights.size and (heights == level).all()
    assert len(geometry.sides["skin"]) == len(geometry.exterior)


def test_surfaces_of_nodes_of_free_faces_and_of_shell_edges(read):
    text = STRIP + "*NSET, NSET=n\n1, 2, 3\n*SURFACE, NAME=ground, TYPE=NODE\nn, 1.\n"
    geometry = read(text + "*SURFACE, NAME=flanks\n3,\n4,\n")
    assert middles(geometry, "ground") == [(0.5, 0), (1.5, 0)]
    assert middles(geometry, "flanks") == [(0, 1.5), (2, 1.5)]
    shell = read(nodes() + squares(kind="S4R") + "*SURFACE, NAME=top\n5, E3\n")
    assert middles(shell, "top") == [(0.5, 3)]


def test_a_set_keeps_the_name_that_a_surface_shares(read):
    text = STRIP + "*NSET, NSET=ground\n1, 2, 3\n*SURFACE, NAME=Ground\n1, S1\n"
    differing, alike = read(text), read(text + "2, S1\n")
    assert middles(differing, "ground") == [(0.5, 0), (1.5, 0)]
    assert middles(differing, "Ground.surface") == [(0.5, 0)]
    assert "Ground.surface" in differing.warnings[0]
    assert list(alike.sides) == ["ground"] and not alike.warnings


def test_an_edge_as_abaqus_cae_writes_it_is_a_side(read):
    cells = STRIP + "*ELSET, ELSET=ground\n1, 2\n"
    geometry = read(cells + "*NSET, NSET=ground\n1, 2, 3\n")
    assert middles(geometry, "ground.nodes") == [(0.5, 0), (1.5, 0)]
    assert fingerprint(geometry) == fingerprint(read(cells))
    assert not read(cells + "*NSET, NSET=ground, ELSET=ground\n").sides


@pytest.mark.parametrize("order", ["1, 3, 2", "1, 2, 3"], ids=["Abaqus", "meshio"])
def test_the_places_tell_the_middle_of_a_line(read, order):
    geometry = read(f"*NODE\n1, 0\n2, 4\n3, 2\n*ELEMENT, TYPE=T3D3\n1, {order}\n")
    assert geometry.volumes().tolist() == [4]


def test_meshios_quadrilaterals_are_plane_despite_their_name(read, tmp_path):
    points = [[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0.0]]
    meshio.Mesh(points, [("quad", [[0, 1, 2, 3]])]).write(tmp_path / "plain.inp")
    assert read((tmp_path / "plain.inp").read_text()).volumes().sum() == pytest.approx(2)


REFUSED = {
    "axisymmetric elements CAX4.*Revolve": nodes() + squares(kind="CAX4"),
    "axisymmetric elements CAX4P": nodes() + squares(kind="CAX4P"),
    "axisymmetric elements DCAX4E": nodes() + squares(kind="DCAX4E"),
    "type COH2D4": nodes() + squares(kind="COH2D4"),
    "4 nodes, but CPS3 has 3": nodes() + squares(kind="CPS3"),
    r"line 21 has \*ELGEN, which makes": STRIP + "*ELGEN\n1, 2\n",
    r"\*NMAP, which makes or moves": STRIP + "*Nmap, nset=a, type=scale\n",
    r"Is it \*ELEMENT": nodes() + squares([1]) + squares([2]).replace("ELEMENT", "ELEMNT"),
    r"begin a comment with \*\*": STRIP.replace("\n5, 7, 8", "\n* top row\n5, 7, 8"),
    "comma before each parameter": STRIP + "*ELSET ELSET=glass\n1\n",
    "parameter 'SCALE'": nodes(keyword="*NODE, SCALE=2") + squares(),
    "4 coordinates": STRIP.replace("\n5, 1., 1.", "\n5, 1,5, 1,5"),
    r"does not evaluate \*PARAMETER": STRIP.replace("\n5, 1., 1.", "\n5, <w>, 1."),
    "node 10, which no": nodes(2) + squares([5]).replace("11, ", "9, "),
    "'later', which is neither": STRIP + "*ELSET, ELSET=glass\nlater\n",
    "two have that number": STRIP.replace("\n6, 8, 9", "\n5, 8, 9") + "*ELSET, ELSET=a\n5\n",
    "no range for GENERATE": STRIP + "*ELSET, ELSET=a, GENERATE\n1, 2, 3, 4\n",
    "'gone.inp', which is missing": STRIP + "*INCLUDE, INPUT=gone.inp\n",
    "within itself": STRIP + "*INCLUDE, INPUT=model.inp\n",
    r"without \*END PART": "*PART, NAME=a\n" + STRIP,
    "instance z, but the file has 'a'": assembly("", more="*Nset, nset=n, instance=z\n1\n"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(read, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        read(REFUSED[cause])
    assert "damaged" not in str(refusal.value)


def test_groups_that_were_not_read_before_leave_the_fingerprint_alone(read):
    text = STRIP + '*ELSET, ELSET="top glass"\n5, 6\n*NSET, NSET=ground\n1, 2, 3\n'
    text = text.replace("*NODE", "*NODE, NSET=first").replace("\n4, 0.", "\n*NODE\n4, 0.")
    new = read(text + "*SURFACE, NAME=drive\n5, S3\n")
    assert set(new.sides) == {"ground", "first", "drive"}
    groups = {"ground": new.sides["ground"]}, {'"top glass"': new.regions["top glass"]}
    assert fingerprint(new) == fingerprint(Geometry(new.points, new.cells, new.axes, *groups))
    assert fingerprint(new.refined()) == fingerprint(read(text).refined())
    assert fingerprint(new) != fingerprint(read(text.replace("\n5, 6\n", "\n5\n")))


@st.composite
def spellings(draw):
    """The strip, with glass in its outer rows and the side 'ground' below."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    case, comma = one_of(str.upper, str.lower, str.title), one_of(",", ", ", " ,\t")
    end, real = one_of("", ","), one_of("{:g}", "{:.1f}", "{:+.6E}", "{:.2e}")
    node = dict(enumerate(draw(st.permutations(range(5, 65, 5))), 1))
    cell = dict(enumerate(draw(st.permutations(range(1, 7))), 1))
    is_part, (dx, dy) = one_of(False, True), one_of((0, 0), (3, -2))
    lines = []

    def keyword(name, *parameters):
        lines.append(case(f"*{name}" + "".join(one_of(comma, ",\n") + p for p in parameters)))

    def row(*words):
        lines.extend([comma.join(map(str, words)) + end, *one_of([], [], [""], ["** *NODE, 1"])])

    if is_part:
        keyword("part", "name=p")
    else:
        keyword("system")
        row(dx, dy, 0)
    keyword("node")
    for n in draw(st.permutations(list(node))):
        place = [(n - 1) % 3 - dx, (n - 1) // 3 - dy, *one_of([], [0])]
        row(node[n], *(real.format(value).replace("E", "D") for value in place))
    # The middles of a second-order cell's edges are not used, so any nodes will do for them.
    kind = one_of("CPS4", "CPE4H", "CPEG4R", "S4R5", "M3D4", "DC2D4E", "CPE8E", "DS8")
    on_blocks = one_of(False, True)
    for n in draw(st.permutations(list(cell))):
        keyword("element", f"type={kind}", *["elset=glass"] * (on_blocks and n not in (3, 4)))
        own = [node[k] for k in corners(n)]
        row(cell[n], *own)
        if "8" in kind:
            row(*own)
    if is_part:
        for words in (["end part"], ["assembly", "name=a"], ["instance", "name=i", "part=p"]):
            keyword(*words)
        row(dx, dy, 0)
        keyword("end instance")
    prefix, instance = one_of(("i.", []), ("", ["instance=i"])) if is_part else ("", [])
    if not on_blocks:
        keyword("elset", "elset=" + one_of("low", '"low"'), *instance)
        row(*(f"{prefix}{cell[n]}" for n in (1, 2)))
        keyword("elset", "elset=glass")
        row(one_of("low", "LOW", '"Low"'))
        keyword("elset", "elset=glass", "generate", *["instance=i"] * is_part)
        row(*sorted([cell[5], cell[6]]), abs(cell[5] - cell[6]))
    if one_of(False, True):
        keyword("nset", "nset=ground", *instance)
        row(*(f"{prefix}{node[n]}" for n in (1, 2, 3)))
    else:
        keyword("surface", "name=ground", *one_of([], ["type=element"]))
        for n in (1, 2):
            row(
                f"{'i.' * is_part}{cell[n]}",
                case("e1" if kind[0] in "SM" or "DS" in kind else "s1"),
            )
    if is_part:
        keyword("end assembly")
    text = "\n".join(lines).replace("\n", one_of("\n", "\r\n"))
    return text.encode(one_of("utf-8", "utf-8-sig", "utf-16")), case


@settings(max_examples=100)
@given(spellings())
def test_every_spelling_gives_the_one_mesh(tmp_path_factory, spelling):
    path, case = tmp_path_factory.getbasetemp() / "spelling.inp", spelling[1]
    path.write_bytes(spelling[0])
    geometry = read_mesh_file(path, "xy")
    assert geometry.volumes().sum() == pytest.approx(6) and not geometry.warnings
    assert squares_of(geometry, case("glass")) == OUTER
    assert middles(geometry, case("ground")) == [(0.5, 0), (1.5, 0)]
