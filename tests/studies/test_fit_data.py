"""How a fit reads its files. Nothing here solves a cell."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oseen_frank import Planar
from sheets import Percent, write_workbook

from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_document
from lcsim.studies.fit.inputs import Inputs
from lcsim.studies.fit.request import Request

CELL = Planar().config(10) | {"optics": {"wavelength": 633e-9}}
CROSSED = {"optics": {"polariser": 45}}
IN_TIME = {"time": {"end": 1}}
WAVE = {"waveform": "sine", "amplitude": "volts", "frequency": 1000}
ALTERNATING = {"boundary": {"bottom": {"potential": 0}, "top": {"potential": WAVE}}}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")

    def read(text, config=None, encoding="utf-8", free=(), **options):
        (folder / "data.csv").write_bytes(text.encode(encoding))
        request = Request([folder / "data.csv"], free, **options)
        return Inputs(load_document(CELL | (config or {})), request, folder / "fit")

    return read


def first(inputs):
    return inputs.tables[0].series[0]


def volts(inputs):
    return inputs.tables[0].settings["constants.volts"]


# Each with what 1 V RMS of a sine reads, and what a retardance of one wave does at 633 nm.
VOLTAGES = {"Voltage (V)": 1, "U [mV]": 1000, "Vrms": 1, "V_rms (mV)": 1000, "VOLTS [MV]": 1000}
VOLTAGES |= {"Voltage (Vpk)": 2**0.5, "Amplitude (V)": 2**0.5, "Vpp": 8**0.5, "V p-p (V)": 8**0.5}
VOLTAGES |= {"Applied voltage / mVpp": 8e6**0.5, "voltage_mV": 1000, "Voltage(mv)": 1000}
RETARDANCES = {"Retardance (nm)": 633, "Retardation [um]": 0.633, "Retardance (waves)": 1}
RETARDANCES |= {"retardance_rad": 2 * np.pi, "Phase retardation (deg)": 360, "R (nm)": 633}
RETARDANCES |= {"Retardance (λ)": 1, "Retardance (π rad)": 2, "Retardance": 633}


@given(
    st.sampled_from(list(VOLTAGES)),
    st.sampled_from(list(RETARDANCES)),
    st.sampled_from(["\t", ";", ","]),
    st.booleans(),
)
def test_a_curve_is_the_same_in_any_units(read, voltage, retardance, separator, is_swapped):
    rows = [
        [v * VOLTAGES[voltage], r * RETARDANCES[retardance]] for v, r in ((0.5, 1.5), (3, 0.25))
    ]
    lines = [[voltage, retardance], *([f"{each:.9g}" for each in row] for row in rows)]
    text = "\n".join(separator.join(line[:: 1 - 2 * is_swapped]) for line in lines)
    inputs = read(text, waveforms=["sine"])
    assert volts(inputs) == pytest.approx([0.5, 3])
    assert first(inputs).values == pytest.approx([949.5, 158.25])


@pytest.mark.parametrize(
    ("header", "quantity", "value", "is_arbitrary"),
    [
        ("T (%)", "transmission", 0.005, False),
        ("%T", "transmission", 0.005, False),
        ("T", "transmission", 0.5, False),
        ("Transmittance (a.u.)", "transmission", 0.5, True),
        ("Photodiode (mV)", "transmission", 5e-4, True),
        ("Δφ/π", "phase", np.pi / 2, False),
        ("Phase (2π)", "phase", np.pi, False),
        ("Δn·d (µm)", "retardation", 500, False),
        ("Power (µW)", "transmission", 5e-7, True),
        ("Phase (π)", "phase", np.pi / 2, False),
        ("Phase (deg)", "phase", np.pi / 360, False),
        ("Phase shift (waves)", "phase", np.pi, False),
        ("capacitance (µF/m²)", "capacitance", 5e-7, False),
    ],
)
def test_quantities_by_their_usual_names(read, header, quantity, value, is_arbitrary):
    series = first(read(f"V,{header}\n1,0.5\n2,0.5\n"))
    assert (series.quantity, series.is_arbitrary) == (quantity, is_arbitrary)
    assert series.values[0] == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("title", "sizes"),
    [
        ("Electrode area: 25 mm²", []),
        ("Area;0,25;cm2", []),
        ("A = 25 mm^2", []),
        ("Active area (cm2): 0.25", []),
        ("Cell 3, area = 5 x 5 mm, 25 C", []),
        ("ITO area 2.5 mm × 10 mm", []),
        ("Glass area: 4 cm2\nITO area: 1 cm2", ["0.2 cm * 1.25 cm"]),
    ],
)
def test_the_electrodes_area(read, title, sizes):
    inputs = read(f"{title}\nVOLTS;CAPACITANCE [PF]\n1;155\n2;312,5\n", sizes=sizes)
    assert first(inputs).values == pytest.approx([6.2e-6, 1.25e-5])
    assert "area is 0.25 cm²" in " ".join(inputs.read()["data.csv"])


@pytest.mark.parametrize(
    ("text", "config", "words"),
    [
        ("Vpp,Retardance\n1,300\n", None, "peak-to-peak values.*--waveform"),
        ("Vrms,Retardance\n1,300\n", ALTERNATING, "RMS values.*--waveform sine"),
        ("volts,capacitance (pF)\n1,300\n", None, "--area"),
        ("Glass area: 4 cm2\nvolts,Cp (pF)\n1,300\n", None, "'Glass area: 4 cm2'.*--area"),
        ("Area: 4 cm2\nArea: 1 cm2\nvolts,Cp (pF)\n1,300\n", None, "4 cm2' and 'Area: 1 cm2'"),
        ("Voltages in mV\nvolts,Retardance\n800,300\n", None, r"constants.volts \(mV\)' if that"),
        ("Cell area 100 mm2 (overlap 50 mm2)\nV,Cp (pF)\n1,3\n", None, "leaves the electrodes'"),
        ("Area: 1 cm2\nV,Cp (P F)\n1,3\n", None, "'P F' is"),
        ("V,Phase (deg)\n1,300\n", CROSSED, r"Phase=retardance \(deg\).*polariser=0;"),
        ("V,Level,Z,capacitance\n1,1,1,1\n", None, "'Level=ignore' --column 'Z=ignore'"),
        ("volts,capacitance (ms)\n1,300\n", None, "wrong kind"),
        ("volts,capacitance (%)\n1,300\n", None, "no known unit|wrong kind"),
        ("volts,transmission (dB)\n1,3\n", None, "cannot be converted from dB"),
        ("volts,temperature,capacitance\n1,20,3e-6\n", None, "--column 'temperature=ignore'"),
        ("volts,T,capacitance\n1,20,3e-6\n", None, "may be a time, a transmission"),
        ("volts,T (°C),capacitance\n1,20,3e-6\n", None, "may be a time, a transmission"),
        ("volts,capacitance,Phase (deg)\n1,3e-6,-89\n", None, "that of the impedance"),
        ("volts,bias,capacitance\n1,0,3e-6\n", None, "both mean constants.volts"),
        ("volts,capacitance\n1,3e-6\n,4e-6\n2,5e-6\n", None, "line 3 lacks constants.volts"),
        ("1,3e-6\n2,4e-6\n", None, "column 1 has no name"),
        ("time (s),volts,capacitance\n1,1,3e-6\n", None, "skip the column"),
        ("t,V,T\n" + "".join(f"{k},{k // 9},0.5\n" for k in range(30)), IN_TIME, "along the trace"),
    ],
)
def test_a_file_that_is_unclear_says_why(read, text, config, words):
    with pytest.raises(InputError, match=words):
        read(text, config)


@pytest.mark.parametrize(
    ("text", "config", "options", "expected"),
    [
        ("Vpp,Retardance\n4,300\n", None, {"waveforms": ["square"]}, 2),
        ("Vpk,Retardance\n3,300\n", None, {"waveforms": ["triangle"]}, 3**0.5),
        ("Vpp,Retardance\n4,300\n", ALTERNATING, {}, 2),
        ("Vrms,Retardance\n2,300\n", ALTERNATING, {"waveforms": ["sine"]}, 8**0.5),
        ("Drive (mV),Retardance\n-,-\n800,300\n", None, {"columns": ["Drive=voltage"]}, 0.8),
        (
            "Gen (Vpp),Retardance\n4,3\n",
            None,
            {"columns": ["Gen=volts"], "waveforms": ["square"]},
            2,
        ),
        ("800,300\n", None, {"columns": ["1=voltage (mV)", "2=retardance"]}, 0.8),
    ],
)
def test_the_advice_leads_to_the_right_voltage(read, text, config, options, expected):
    assert volts(read(text, config, **options)) == pytest.approx([expected])


def test_a_meters_other_columns_are_skipped_and_named(read):
    rows = "".join(f"{k},1000,{k},{k}e-6,0.0{k},{k}e-6\n" for k in (1, 2, 3))
    inputs = read(f"No.,Freq (Hz),Ueff (V),C up,D,C down\n{rows}")
    assert [each.label for each in inputs.tables[0].series] == ["capacitance#1", "capacitance#2"]
    assert "skipped: the column 'No.', 'Freq', 'D'" in inputs.read()["data.csv"]


def test_a_wrapped_retardance_is_unwrapped(read):
    degrees = 900 - 70.0 * np.arange(12)
    text = "V,Retardance (deg)\n" + "".join(f"{k},{d % 360}\n" for k, d in enumerate(degrees))
    assert first(read(text)).values == pytest.approx((degrees - 720) / 360 * 633)


def test_t_is_a_time_where_the_file_proves_it(read):
    data = read("t,T\n0,0.1\n0.5,0.2\n", IN_TIME).tables[0]
    assert list(data.places) == ["time"] and data.series[0].quantity == "transmission"


@pytest.mark.parametrize(
    "header",
    [
        "V,T450 (%),T633 (%)",
        "V,T (%) 450 nm,T (%) 633 nm",
        "V,T_450nm (%),Transmission @ 0.633 um [%]",
        "V,Transmission,Transmission\nV,%,%\n,450 nm,633 nm",
        ",Transmission (%),\nV,450 nm,633 nm",
    ],
)
def test_wavelengths_side_by_side(read, header):
    found = read(f"{header}\n1,10,20\n2,30,40\n").tables[0].series
    assert [s.label for s in found] == ["transmission@450nm", "transmission@633nm"]
    assert [s.values.tolist() for s in found] == [[0.1, 0.3], [0.2, 0.4]]


def test_curves_side_by_side_keep_their_own_voltages(read):
    tables = read("V,T 450 nm,V,T 633 nm\n1,0.1,3,0.2\n2,0.3,,\n").tables
    assert [each.settings["constants.volts"].tolist() for each in tables] == [[1, 2], [3]]


def test_errors_may_be_absolute_or_relative(read):
    text = "V,V_err,Retardance (waves),sigma,Phase (rad),phase_error (%)\n1,0.1,1,0.01,2,5\n"
    assert [s.sigmas.item() for s in read(text).tables[0].series] == pytest.approx([6.33, 0.1])


def test_titles_that_bear_on_the_cell(read):
    inputs = read("Wavelength: 450 nm\nCell gap: 7 um\nLevel in Vpp\nV (V),T\n800,0.1\n")
    warnings = " ".join(inputs.warnings)
    assert first(inputs).wavelength == 450e-9 and "'Cell gap: 7 um'" in warnings
    assert "'Level in Vpp'" in warnings and "line 5 of data" in warnings and "800 V" in warnings


@pytest.mark.parametrize("text", ["30 pF", "0.03 nF", "30", "30e-12", "3e-7"])
def test_an_offset_in_any_unit_that_the_data_prove(read, text):
    data = "Area: 1 cm2\nV,Cp (pF)\n1,500\n2,900\n"
    inputs = read(data, settings=[f"Cp.offset={text}"])
    assert inputs.calibration.given == {"capacitance.offset": pytest.approx(3e-7)}
    assert inputs.read()["given"] == ["capacitance.offset = 30 pF"]


def test_an_offset_with_two_readings_and_one_of_nothing_are_refused(read):
    with pytest.raises(InputError, match="may be in the column's %, or in SI"):
        read("V,T (%)\n1,50\n", settings=["transmission.offset=0.5"])
    with pytest.raises(InputError, match="no such column. They have transmission.offset"):
        read("V,T (%)\n1,50\n", free=["capacitance.offset"])


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_sheets_of_a_workbook_with_a_cell_each(tmp_path, suffix):
    rows = [["U (V)", "T (%)"], [1, Percent(0.25)], [2, Percent(0.5)]]
    book = write_workbook(tmp_path / f"cells.{suffix}", thin=rows, thick=rows, other=rows)
    with pytest.raises(InputError, match="Choose one with --sheet"):
        Inputs(load_document(CELL), Request([book], ["K11"]), tmp_path)
    request = Request([book], ["K11"], sheets=["thin", "thick"], settings=["thick:mesh.upper=9"])
    inputs = Inputs(load_document(CELL), request, tmp_path)
    assert [each.case.layout.thickness for each in inputs.sources] == [5, 9]
    assert inputs.tables[1].series[0].label == "thick:transmission"
    assert inputs.tables[1].series[0].values == pytest.approx([0.25, 0.5])
