"""Tables as people and instruments save them: each gives its numbers, or says what is unclear."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook
from sheets import Percent, write_workbook

from lcsim.inputs.tables import read_table

VALUES = [[0.5, 920.25], [1.5, 2110.5], [3, 2582]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return read_table(path, **options)

    return read


@st.composite
def spellings(draw):
    separator = draw(st.sampled_from([",", ";", "\t", " ", "|", ", ", "   "]))
    has_commas = separator[0] == ","
    is_quoted = draw(st.booleans())
    mark = draw(st.sampled_from("." if has_commas and not is_quoted else ".,"))
    groups = [""] + ["'", " ", ",."[mark == ","]] * (is_quoted or separator in ";\t|")
    group, is_scientific = draw(st.sampled_from(groups)), draw(st.booleans())

    def number(value):
        text = f"{value:+.6E}" if is_scientific else f"{value:,}"
        return text.translate(str.maketrans({",": group, ".": mark}))

    header = draw(
        st.sampled_from(
            [
                [["Bias (V)", "Cp (pF)"]],
                [["Bias [V]", "Cp [pF]"]],
                [["Bias/V", "Cp/pF"]],
                [["Bias", "Cp"], ["V", "pF"]],
                [["Bias", "Cp"], ["(V)", "(pF)"], ["----", "----"]],
                [["Bias(V)", "Cp(pF)"], ["-", "-"]],
                [["Bias", "Cp"], ["V", "pF"], ["swept", "cell_7"]],
            ]
        )
    )
    rows = [*header, *([number(value) for value in row] for row in VALUES)]
    if draw(st.booleans()):
        remarks = ["remark", *["-"] * (len(header) - 1), "ok", "ok", "noisy"]
        rows = [[*row, remark] for row, remark in zip(rows, remarks, strict=True)]
    rows = [separator.join(f'"{cell}"' if is_quoted else cell for cell in row) for row in rows]
    titles = [[], ["LCR meter 4284A"], ["# run 12 of 30", ""], [f"Frequency:{separator}1000"]]
    ends = [[], [""], ["", "End of data"], [f"Mean{separator}1870"]]
    lines = [*draw(st.sampled_from(titles)), *rows, *draw(st.sampled_from(ends))]
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])).join(lines), encoding


@given(spellings())
def test_a_table_is_the_same_in_any_spelling(read, spelling):
    table = read(*spelling)
    assert (table.names, table.units) == (["Bias", "Cp"], ["V", "pF"])
    assert table.values.tolist() == VALUES


@given(st.text(alphabet='0123456789,.;\t \n\n"#%-e()VpF', max_size=60))
def test_any_text_gives_a_table_or_a_reason(read, text):
    try:
        table = read(text)
    except ValueError as error:
        assert str(error).startswith(("it", "line", "row")), error
    else:
        assert table.values.shape == (len(table.lines), len(table.names))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("V\tC\n1\t920\n2\t2,110\n3\t2,582\n", [920, 2110, 2582]),
        ("V\tC\n1\t1\n2\t1,125\n3\t2,375\n", [1, 1.125, 2.375]),
        ("V\tC\n0.5\t1,250\n2\t2,110\n", [1250, 2110]),
        ("V\tC\n0,5\t1,250\n2\t2,110\n", [1.25, 2.11]),
        ("V;C\n1;1,250\n2;2,110\n", [1.25, 2.11]),
        ("V;C\n0,5;1.250\n2;2.110\n", [1250, 2110]),
        ("V;C\n1;920\n2;2.110\n", [920, 2110]),
        ("V,C\n1,1.250\n2,2.110\n", [1.25, 2.11]),
        ("V,C\n1,920 pF\n2,2.11 nF\n", [920, 2110]),
        ("V,C,Unit\n1,920,pF\n2,2.11,nF\n", [920, 2110]),
        ("V,C\n1,920\n2,9.9e37\n3,\n4,7\n", [920, np.nan, np.nan, 7]),
        ("V,C\n1,5\n2,-9999\n3,6\n4,7\n", [5, np.nan, 6, 7]),
        ("V,C\n1,\n2,5\n3,7\n", [np.nan, 5, 7]),
        ("Freq,Level\n1000,0.1\nV,C\n1,5\n2,6\n3,7\n", [5, 6, 7]),
        ("V,C\n1,5\n2,6\nV,C\n3,7\n", [5, 6, 7]),
        ("id,V,C\na,1,5\nb,2,6\nTotal,3,11\n", [5, 6]),
        ("Bias voltage (V)  C (pF)\n1 5\n2 6\n", [5, 6]),
        ("V,1,2,3\nC,5,6,7\n", [5, 6, 7]),
        ('V,"C\n(pF)"\n1,5\n2,6\n', [5, 6]),
    ],
)
def test_the_rest_of_the_file_proves_a_reading(read, text, column):
    table = read(text)
    assert table.names[-1] == "C"
    assert table.values[:, -1] == pytest.approx(column, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("V\tC\n1\t1,250\n2\t2,110\n", "line 2: '1,250' may be 1.25 or 1250"),
        ("V\tC\n1\t920\n2\t2.110\n", "line 3: '2.110' may be 2.11 or 2110"),
        ("V;C\n1;0,5\n2;0.7\n", "mix decimal commas and points"),
        ("V,C\n1,920,5\n2,930,5\n", "line 2 has 3 columns"),
        ("V,C\n1,5\n2,OVER\n3,7\n", "line 3: 'OVER' is no number"),
        ("V C D\n1 5 1\n2 6\n3 7 1\n", "line 3 has 2 columns"),
        ("V,C\n1,5\n2,6\n3,7\nT = 40 C\n1,5\n2,6\n3,7\n", "line 5, 'T = 40 C', begins a second"),
        ("V,C (pF)\nV,nF\n1,5\n2,6\n", "two units, pF and nF"),
        ("V,C\n1,5 pF\n2,6\n", "'6' has no unit"),
        ("V,C\n1,5 pF\n2,6 ms\n", "'ms' is not a unit like"),
        ("\x00\x01\x02\x03\x04\x05\x06 1,2", "neither text nor a workbook|no rows"),
    ],
)
def test_what_has_two_readings_is_refused(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def test_the_decimal_mark_may_be_given(read):
    text = "V\tC\n1\t1,250\n"
    assert [read(text, decimal=mark).values[0, 1] for mark in ("comma", "point")] == [1.25, 1250]


def test_a_first_row_with_a_bad_cell_is_no_header(read):
    table = read("V,C\nabout 0.5,7\n1,5\n2,6\n")
    assert (table.names, table.bad_lines) == (["V", "C"], [2]) and "line 2" in table.notes[0]


def test_all_that_is_not_read_is_named(read):
    table = read("Cell 7\nV,C,note\n0,OVLD,\n1,5,good\n# paused\n2,6,\n3,OVLD,\n")
    said = "; ".join(table.notes)
    assert table.names == ["V", "C"] and table.values.tolist() == [[1, 5], [2, 6]]
    assert all(each in said for each in ("'note' holds words", "line 3", "line 5", "line 7"))
    assert table.titles[0] == "Cell 7"


@pytest.mark.parametrize(
    ("header", "names", "units"),
    [
        ("V,T (633 nm) [%],T (450 nm)", ["V", "T 633 nm", "T 450 nm"], ["", "%", ""]),
        ("V,T,T\nmV,%,%\n,633 nm,450 nm", ["V", "T 633 nm", "T 450 nm"], ["mV", "%", "%"]),
        ("V,T (% at 633 nm),C (F/m2)", ["V", "T at 633 nm", "C"], ["", "%", "F/m2"]),
        ("Voltage,R,phase\nVpp,,", ["Voltage", "R", "phase"], ["Vpp", "", ""]),
    ],
)
def test_a_wavelength_is_no_unit(read, header, names, units):
    table = read(f"{header}\n1,2,3\n4,5,6\n")
    assert (table.names, table.units) == (names, units)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_workbook(tmp_path, suffix):
    rows = [[], [None, "Cell 7"], [None, "Bias (V)", "T (%)"]]
    rows += [[None, 0.5, Percent(0.45), None, "Area", 2, "cm2"], [None, "1,5", Percent(0.05)]]
    rows += [[None, 2.125, Percent(0.8)]]
    path = write_workbook(tmp_path / f"book.{suffix}", Notes=[["by night"]], Data=rows)
    table = read_table(path)
    assert (table.names, table.units, table.lines) == (["Bias", "T"], ["V", "%"], [4, 5, 6])
    assert table.values == pytest.approx(np.array([[0.5, 45], [1.5, 5], [2.125, 80]]))
    assert table.titles == ["Cell 7", "Area  2  cm2"]
    assert table.notes == ["sheet 'Data' (not read: Notes)"]


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_one_of_several_sheets_must_be_chosen(tmp_path, suffix):
    cold, warm = ([["V", "C"], [1, c], [2, c]] for c in (5, 6))
    path = write_workbook(tmp_path / f"book.{suffix}", cold=cold, warm=warm)
    with pytest.raises(ValueError, match="the sheets cold, warm. Choose one with 'sheet'"):
        read_table(path)
    with pytest.raises(ValueError, match="no sheet 'worm'. Did you mean 'warm'"):
        read_table(path, "worm")
    assert [read_table(path, sheet).values[0, 1] for sheet in ("Warm", "1")] == [6, 5]
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match="damaged"):
        read_table(path)


def test_an_archive_is_not_called_damaged(tmp_path):
    np.savez(tmp_path / "arrays.npz", n=np.ones(3))
    with pytest.raises(ValueError, match="a ZIP archive, but no workbook"):
        read_table(tmp_path / "arrays.npz")


def test_a_unit_that_only_the_format_of_the_cells_shows(tmp_path):
    book = Workbook()
    for row in (["t", "U"], [timedelta(seconds=1.5), 50], [timedelta(seconds=3), 300]):
        book.active.append(row)
    for cell in book.active["B"][1:]:
        cell.number_format = '0" mV"'
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx")
    assert table.units == ["s", "mV"] and table.values.tolist() == [[1.5, 50], [3, 300]]
