"""A dye's extinction coefficients: from files, in studies, and when they are absurd."""

import numpy as np
import pytest
from support import cell

from lcsim.errors import InputError
from lcsim.inputs.config.plausibility import absurd_numbers
from lcsim.inputs.config.reader import load_config, load_document
from lcsim.simulation.setup.unused_keys import unused_keys
from lcsim.studies.unknowns import Unknown

ROWS = "\n450,0.002,0.0004\n550,0.012,0.002\n650,0.004,0.001\n"


def read(tmp_path, text, *keys, **more):
    (tmp_path / "dye.csv").write_text(text, "utf-8")
    given = {key: {"file": str(tmp_path / "dye.csv"), **more} for key in keys or ["k_e"]}
    return load_config(cell() | {"material": {"name": "5CB", **given}})


@pytest.mark.parametrize(
    "names",
    ["k_e,k_o", "ke,KO", "k∥,k⊥", "k||,k_perp", "k//,k⊥", "k (∥),k (⊥)", "κ_par,κ_perp",
     "extinction parallel,extinction perpendicular", "extraordinary k [-],ordinary k [-]"],
)  # fmt: skip
def test_each_direction_finds_its_column(names, tmp_path):
    config = read(tmp_path, f"wavelength (nm),{names}{ROWS}", "k_e", "k_o")
    assert config.material.k_e(500e-9) == pytest.approx(0.007)
    assert config.material.k_o(600e-9) == pytest.approx(0.0015)
    assert "is k_e, 0.002 to 0.012" in str(config.document.readings)


@pytest.mark.parametrize("name", ["k", "extinction", '"Extinction coefficient, k"'])
def test_one_file_gives_n_and_k_and_the_results_keep_them(name, tmp_path):
    text = f"wl,n,{name}\n0.65,1.70,0.004\n0.55,1.72,0.012\n0.45,1.76,-0.0001\n"
    config = read(tmp_path, text, "n_e", "k_e")
    (tmp_path / "kept.yaml").write_text(config.as_yaml())
    for each in (config, load_config(tmp_path / "kept.yaml")):
        assert each.material.n_e(550e-9) == pytest.approx(1.72)
        assert each.material.k_e.values == (0, 0.012, 0.004)
    assert "just under 0" in str(config.document.readings)


@pytest.mark.parametrize(
    ("header", "value"),
    [("alpha (1/µm)", 0.2), ("α∥ (cm⁻¹)", 2000), ("absorption coefficient [cm-1]", 2000),
     ("attenuation (dB/um)", 0.868589)],
)  # fmt: skip
def test_an_absorption_coefficient_is_converted(header, value, tmp_path):
    k = read(tmp_path, f"λ (nm),{header}\n500,{value}\n600,{value}\n").material.k_e(500e-9)
    passed = abs(np.exp(2j * np.pi * 1j * k * 5 / 0.5)) ** 2
    assert passed == pytest.approx(np.exp(-0.2 * 5), rel=1e-6)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("Absorbance,T", "absorbance A of a thickness d"),
        ("A∥,A⊥", "absorbance A of a thickness d"),
        ("k (a.u.),T", "has no scale"),
        ("alpha,T", "has no unit"),
        ("absorption (%),T", "no inverse length"),
        ("extinction (1/cm),T", "k of n \\+ ik has no unit"),
        ("extinction (L/mol/cm),T", "per mole"),
        ("k (10^-3),T", "k of n \\+ ik has no unit"),
        ("k,k_o", "no column headed k_e"),
        ("n_e,n_o", "no column headed k_e"),
        ("k_e,k_par", "say with 'column'"),
    ],
)
def test_what_does_not_settle_k_is_refused(names, words, tmp_path):
    with pytest.raises(InputError, match=f"material.k_e.file: .*{words}"):
        read(tmp_path, f"wavelength (nm),{names}{ROWS}")


def test_a_named_column_is_checked_too(tmp_path):
    assert read(tmp_path, f"wl,a1,b1{ROWS}", column="b1").material.k_e.values[1] == 0.002
    with pytest.raises(InputError, match="absorbance"):
        read(tmp_path, f"wl,OD,b1{ROWS}", column="OD")
    with pytest.raises(InputError, match="would amplify"):
        read(tmp_path, "wl,k\n450,-0.002\n550,-0.012\n")


def test_absurd_and_idle_values_are_named():
    config = load_config(cell(), ["material.k_e=0.9", "optics={k_e: 0.001, k_o: 0.01}"])
    assert {key for key, _ in absurd_numbers(config)} == {("material", "k_e"), ("optics", "k_e")}
    assert ["optics.k_e replaces it" in each for each in unused_keys(config)] == [True]
    with pytest.raises(InputError, match="Give k_e and k_o"):
        load_config(cell(), ["material.absorption=0.2"])


@pytest.mark.parametrize("section", ["material", "optics"])
def test_a_fit_finds_the_key_that_acts_and_keeps_it_from_going_negative(section):
    settings = ["material.k_e=0.02", f"{section}.k_e=0"]
    found = Unknown.read(load_document(cell(), settings), load_config(cell(), settings), "k_e")
    assert (found.key, found.low, found.value(1)) == (f"{section}.k_e", 0, 0.01)
