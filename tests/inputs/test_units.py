"""Numbers with units, as they are typed and as they are pasted from papers."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cell

from lcsim.errors import InputError
from lcsim.inputs.config.quantities import Quantity
from lcsim.inputs.config.reader import load_config

WEAK = cell(anchoring={"type": "weak", "tilt": 2, "strength": 1e-4})
STRENGTH = "boundary.top.anchoring.strength"
RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Each with its worth in J/m².
ENERGIES = dict.fromkeys(["J/m2", "J/m²", "J m−2", "J m-2", "J·m⁻²", "J/m^2", "J.m**-2", "N/m"], 1)
ENERGIES |= {"mJ/m2": 1e-3, "erg/cm2": 1e-3, "dyn/cm": 1e-3, "µJ / m 2": 1e-6, "J/(m*m)": 1}


@given(
    st.sampled_from(["1", "2.5", "0.35", "12"]),
    st.integers(-7, -2),
    st.sampled_from(
        ["{}e{}", "{}E{}", "{} × 10^{}", "{}*10^({})", "{} x 10{raised}", "{}·10{raised}"]
    ),
    st.sampled_from(["-", "−"]),
    st.sampled_from(["", " ", "\u00a0"]),
    st.sampled_from(list(ENERGIES)),
)
def test_a_number_is_the_same_in_any_spelling(mantissa, power, form, minus, space, unit):
    number = form.format(mantissa, power, raised=str(power).translate(RAISED)).replace("-", minus)
    config = load_config(WEAK, [f"{STRENGTH}={number}{space}{unit}"])
    expected = float(mantissa) * 10**power * ENERGIES[unit]
    assert config.boundary["top"].anchoring.strength == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("0.8 cm * 1.25 cm", "m^2", 1e-4),
        ("8 mm × 12.5 mm", "m^2", 1e-4),
        ("8mm x 12.5mm", "m^2", 1e-4),
        ("5 x 20 mm2", "m^2", 1e-4),
        ("5 V / 2.5 um", "V/m", 2e6),
        ("2500 gauss", "T", 0.25),
        ("2.5 kG", "T", 0.25),
        ("2.5 kOe", "T", 0.25),
        ("1e6 A/m", "T", 0.4 * math.pi),
        ("78 mPa-s", "Pa s", 0.078),
        ("78 mPa.s", "Pa s", 0.078),
        ("78 mPas", "Pa s", 0.078),
        ("78 cP", "Pa s", 0.078),
        ("1e-6 dyne", "N", 1e-11),
        ("1.5 Vrms", "V", 1.5),
        ("1500 mV (RMS)", "V", 1.5),
        ("0.5 rad", "deg", math.degrees(0.5)),
    ],
)
def test_units_as_laboratories_write_them(text, unit, value):
    assert Quantity.read(text).to(unit) == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        (STRENGTH, "1 × 10−5 J/m2", "may be 1e-5 with its exponent lost, or 5"),
        (STRENGTH, "10-5 J/m2", "may be 1e-5"),
        (STRENGTH, "10-5", "may be 1e-5"),
        (STRENGTH, "3x10-5", "may be 3e-5"),
        ("time.tolerance", "10−4", "may be 1e-4"),
        ("boundary.top.potential", "2 × 10−3 * t", "may be 2e-3"),
        ("material.b", "2.1 × 106 J/m3", "may be 2.1e6"),
        ("constants.W", "10–4 J/m2", "may be 1e-4"),
        ("boundary.top.potential", "2-3 V", "a range, or a difference"),
        ("mesh.upper", "5 um + 2 um", "a sum or a range"),
        ("boundary.top.potential", "4 Vpp", "needs its waveform"),
    ],
)
def test_a_number_with_two_readings_is_refused(key, text, words):
    with pytest.raises(InputError, match=words):
        load_config(WEAK | {"constants": {"W": 1}}, [f"{key}={text}"])


@pytest.mark.parametrize(
    ("text", "value", "warnings"),
    [("10-8", 2, 1), ("10 - 8", 2, 0), ("110-8", 102, 0), ("10-8*1", 2, 0), ("2*105", 210, 0)],
)
def test_arithmetic_stays_arithmetic(text, value, warnings):
    config = load_config(cell(twist=text))
    assert config.initial.twist.constant == value
    assert sum(len(reading.warnings) for reading in config.document.readings) == warnings


@pytest.mark.parametrize(
    ("shape", "typed", "amplitude"),
    [("sine", "2 Vrms", 8**0.5), ("square", "2 Vrms", 2), ("triangle", "4 Vpp", 2)],
)
def test_an_amplitude_in_any_measure(shape, typed, amplitude):
    wave = {"waveform": shape, "amplitude": typed, "frequency": "1 kHz"}
    potential = load_config(cell(wave)).boundary["top"].potential
    assert potential.amplitude == pytest.approx(amplitude)


def test_the_advice_on_a_peak_value_works():
    with pytest.raises(InputError) as refusal:
        load_config(cell("4 Vpp"))
    advised = str(refusal.value).partition("such as ")[2].partition(" with time")[0]
    config = load_config(cell(), [f"boundary.top.potential={advised}", "time.averaged=true"])
    assert config.boundary["top"].potential.amplitude == 2


@pytest.mark.parametrize(
    ("constants", "key", "formula", "words"),
    [
        ({"reach": "100 nm"}, STRENGTH, "6e-12 / reach", "is 6e-11 J/m^2, as in a formula reach"),
        ({"reach": "100 nm", "W": "6e-12 / reach"}, STRENGTH, "W", "(reach*1e-06)"),
        ({"reach": "100 nm"}, STRENGTH, "6e-12 / (reach*1e-06)", ""),
        ({"E": "1 V/um", "d": "1 um"}, "boundary.top.potential", "E * d", "d counts in um"),
        ({"d": "1 um"}, "boundary.top.potential", "2 * z / d", ""),
        ({}, "initial.tilt", "pi/4", "looks like radians"),
        ({}, "initial.twist", "2π*z", "looks like radians"),
        ({}, "initial.twist", "atan2(z, 1) * 90 / pi", ""),
        ({}, "initial.tilt", "2 + 8 * sin(pi * z)", ""),
        ({}, "initial.tilt", "10 * cos(30)", "If 30 is in degrees"),
        ({"a": "0.5 rad"}, "initial.tilt", "10 * cos(a*pi/180)", ""),
    ],
)
def test_a_formula_that_mixes_units_gets_a_warning(constants, key, formula, words):
    config = load_config(WEAK | {"constants": constants}, [f"{key}={formula}"])
    said = " ".join(each for reading in config.document.readings for each in reading.warnings)
    assert words in said and bool(said) == bool(words)


@pytest.mark.parametrize(
    ("constant", "key", "formula", "words"),
    [
        ("30 deg", "initial.tilt", "10 * cos(a / 2)", r"Write a\*pi/180"),
        ("2 Vrms", "boundary.top.potential", "a * cos(2*pi*1000*t)", "a is an RMS one"),
    ],
)
def test_a_formula_that_is_plainly_wrong_is_refused(constant, key, formula, words):
    with pytest.raises(InputError, match=words):
        load_config(cell() | {"constants": {"a": constant}}, [f"{key}={formula}"])


def test_gaussian_units_and_multiples_of_pi():
    typed = ["material.delta_chi=1e-7 emu/cm3", "material.e1=3e-4 dyn^1/2", "initial.tilt=pi/4 rad"]
    config = load_config(cell(), [*typed, "material.e3=3e-4 esu/cm"])
    found = config.material.delta_chi, config.material.e1, config.material.e3
    assert found == pytest.approx([4e-7 * math.pi, 1e-11, 1e-11], rel=1e-3, abs=0)
    assert config.initial.tilt.constant == pytest.approx(45)
