"""Fits of what instruments read: with gains, offsets, delays, fringes and imperfect cells."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from oseen_frank import Planar
from support import cli, write

from lcsim.inputs.config.reader import load_config, load_document
from lcsim.simulation.stopping import StopRequests
from lcsim.studies.fit.inputs import Inputs
from lcsim.studies.fit.job import Fitting
from lcsim.studies.fit.request import Request
from lcsim.studies.fit.residuals import autocorrelation_of

CELL, VOLTS = Planar(), np.linspace(0, 3.6, 19)
TILTS, START = CELL.tilts(VOLTS), CELL.config(200, K11="10 pN", K33="19 pN")
AREA = "Area: 1 cm2\nVoltage (V),Cp (pF)"


def saved(path, header, *columns):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")
    return path


def noise(size, count=VOLTS.size, seed=0):
    return size * np.random.default_rng(seed).normal(size=count)


def fit(config, files, free, **options):
    folder = files[0].parent / "fit"
    inputs = Inputs(load_document(config), Request(files, free.split(","), **options), folder)
    return Fitting(inputs, StopRequests(), lambda text: None).run(overwrite=True).record


def assert_found(found, rel=0.015, cell=CELL):
    for key in (key for key in found["values"] if key.startswith("material.")):
        assert found["values"][key] == pytest.approx(getattr(cell, key[9:]), rel=rel, abs=0), key


def test_stray_capacitance_is_named_and_can_be_fitted_or_given(tmp_path):
    pF = 1e8 * CELL.capacitance(TILTS) + 60 + noise(0.5)
    files = [saved(tmp_path / "c.csv", AREA, VOLTS, pF)]
    assert "add capacitance.offset to --free" in " ".join(fit(START, files, "K11,K33")["warnings"])
    assert_found(found := fit(START, files, "K11,K33,capacitance.offset"))
    assert found["values"]["capacitance.offset"] == pytest.approx(60e-12, rel=0.02, abs=0)
    assert_found(fit(START, files, "K11,K33", settings=["capacitance.offset=60 pF"]))


def test_a_photodiode_with_a_dark_level_under_mpi_and_in_the_users_units(tmp_path):
    mV = 840 * CELL.transmission(TILTS) + 35 + noise(2)
    data = saved(tmp_path / "light.csv", "U (Vpp),Photodiode (mV)", 8**0.5 * VOLTS, mV)
    flags = ["--waveform", "sine", "--free", "K11,K33,transmission.offset", "-o", tmp_path / "fit"]
    output = cli("fit", write(tmp_path / "cell.yaml", START), "--data", data, *flags, ranks=2)
    assert_found(found := json.loads((tmp_path / "fit" / "fit.json").read_text()))
    assert found["values"]["transmission.gain"] == pytest.approx(0.84, rel=0.01)
    assert re.search(r"transmission.offset +3\d\.\d+ .* mV", output)
    assert "from peak-to-peak values of a sine wave" in " ".join(found["read"]["light.csv"])
    fitted = tmp_path / "fit" / "fitted.yaml"
    assert re.search(r"K11: 11\.\d{2,3} pN", fitted.read_text())
    assert found["values"]["material.K11"] == load_config(fitted).material.K11


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_phase_that_is_counted_from_no_voltage(tmp_path, is_wrapped):
    phase = 2 * np.pi * CELL.retardation(TILTS) / 633e-9
    phase = (phase[0] - phase + 1) % (2 * np.pi) if is_wrapped else phase[0] - phase
    files = [saved(tmp_path / "lut.csv", "Voltage (V),Phase (π)", VOLTS, phase / np.pi)]
    found = fit(START | {"optics": {"wavelength": 633e-9, "analyser": "none"}}, files, "K11,K33")
    assert_found(found)
    assert "phase.offset is fitted too" in found["notes"][0] and not found["warnings"]


def test_two_cells_and_two_wavelengths_share_their_constants(tmp_path):
    thick, blue = replace(CELL, thickness=8e-6), replace(CELL, n_e=1.70 + 0.016 / 0.45**2)
    red = replace(CELL, n_e=1.70 + 0.016 / 0.633**2)
    waves = [
        1e9 * c.retardation(TILTS) / nm + noise(0.002, seed=nm)
        for c, nm in ((blue, 450), (red, 633))
    ]
    header = "V,Retardance 450 nm (waves),Retardance 633 nm (waves)"
    files = [
        saved(tmp_path / "light.csv", header, VOLTS, *waves),
        saved(tmp_path / "thick.csv", AREA, VOLTS, 1e8 * thick.capacitance(TILTS) + noise(0.3)),
    ]
    config = CELL.config(K11=1e-11, n_e={"450 nm": 1.77, "633 nm": 1.745})
    free = "K11,material.n_e.cauchy.0,material.n_e.cauchy.1,thick:mesh.upper"
    values = fit(config, files, free, settings=[])["values"]
    assert [*values.values()] == pytest.approx([CELL.K11, 1.70, 0.016, 8], rel=0.02, abs=0)
    n_e = load_config(tmp_path / "fit" / "fitted.yaml").material.n_e
    assert n_e(450e-9) == pytest.approx(blue.n_e, abs=1e-3)


def test_a_long_trace_with_a_delay_and_rows_before_the_switch(tmp_path):
    known, times = np.linspace(0, 0.02, 801), np.linspace(-0.004, 0.02, 20_000)
    light = np.interp(times - 0.0015, known, CELL.transmission(CELL.switching(3, known)))
    data = saved(
        tmp_path / "scope.csv", "Time (ms),T", 1e3 * times, light + noise(0.02, len(times))
    )
    config = CELL.config(60, gamma1=0.19) | {"constants": {"volts": 3}, "time": {"end": 0.02}}
    assert_found(found := fit(config, [data], "gamma1,delay", settings=["delay=1 ms"]))
    assert found["values"]["delay"] == pytest.approx(0.0015, abs=1e-4)
    assert (tmp_path / "fit" / "fit.csv").read_text().count("\n") == 20_001


def test_a_fit_that_starts_a_fringe_away_finds_the_truth_and_names_its_rival(tmp_path):
    thick = replace(CELL, thickness=9e-6)
    files = [saved(tmp_path / "t.csv", "V,T", VOLTS, thick.transmission(TILTS) + noise(0.01))]
    config = thick.config(60, K11=9e-12, n_e=1.69)
    alone = fit(config, files, "K11,n_e", other_starts=0)
    assert "poor" in alone["warnings"][0] and abs(alone["values"]["material.n_e"] - 1.74) > 0.03
    assert_found(found := fit(config, files, "K11,n_e"))
    rivals = [each["values"] for each in found["rivals"]]
    assert any(each == pytest.approx(alone["values"], rel=0.01, abs=0) for each in rivals)


def test_a_pretilt_that_is_held_wrong_is_named_and_can_be_freed(tmp_path):
    rubbed, volts = replace(CELL, pretilt=1), np.linspace(0.1, 3, 30)
    pF = 1e8 * rubbed.capacitance(rubbed.tilts(volts)) + noise(4, 30)
    files, flat = [saved(tmp_path / "c.csv", AREA, volts, pF)], replace(CELL, pretilt=0).config()
    found = fit(flat, files, "K11,K33")
    assert "speak against this pretilt" in " ".join(found["warnings"])
    shift = found["held_fixed"]["pretilt"]["shifts"]["material.K11"]
    assert shift == pytest.approx(CELL.K11 - found["values"]["material.K11"], rel=0.3, abs=0)
    freed = fit(flat | {"initial": {"tilt": 0.5}}, files, "K11,K33,initial.tilt")
    assert_found(freed, rel=0.03)
    assert "pretilt" not in freed["held_fixed"]


def test_the_shifts_are_those_that_theory_gives(tmp_path):
    """A retardance has Δn d alone, and a permittivity under 1 is no material's."""
    nm = 1e9 * CELL.retardation(TILTS) + noise(0.5)
    found = fit(START, [saved(tmp_path / "r.csv", "V,Retardance", VOLTS, nm)], "K11,K33,n_e")
    shifts = found["held_fixed"]["thickness"]["shifts"]
    assert shifts["material.n_e"] == pytest.approx(-0.02 * 0.22, rel=0.05)
    assert found["total_errors"]["material.n_e"] > 0.02 * 0.2 > 10 * found["errors"]["material.n_e"]
    assert "thickness" in " ".join(found["warnings"])
    known = ["thickness=0.1%", "retardation.gain", "retardation.offset=0.1 nm", "anchoring"]
    found = fit(START, [tmp_path / "r.csv"], "K11,K33,n_e", known=[*known, "pretilt=0.05°"])
    assert found["total_errors"]["material.n_e"] == pytest.approx(0.001 * 0.22, rel=0.2)
    assert not found["warnings"]
    small = saved(tmp_path / "c.csv", AREA, [0.1, 0.2], [100, 100])
    warnings = fit(CELL.config(10, eps_par=5.2), [small], "eps_perp")["warnings"]
    assert any(each.startswith("the fitted material.eps_perp is 0.5") for each in warnings)


@pytest.mark.parametrize("count", [25, 5000])
def test_noise_is_told_from_structure(count):
    x = np.linspace(0, 1, count)
    jacobian = np.column_stack([1 + 0 * x, x])

    def structure(values):
        return autocorrelation_of(
            values - jacobian @ np.linalg.lstsq(jacobian, values)[0], jacobian
        )

    assert sum(structure(noise(1, count, seed)).correlation_length > 1 for seed in range(100)) <= 2
    assert structure(noise(1, count) + 15 / count**0.5 * np.cos(9 * x)).is_systematic


def test_the_errors_of_a_filtered_trace_allow_for_its_memory():
    """A running mean over 20 rows leaves a twentieth as many independent ones."""
    smoothed = np.convolve(noise(1, 50_000), np.ones(20), "valid")
    found = autocorrelation_of(smoothed - smoothed.mean(), np.ones((len(smoothed), 1)))
    assert found.correlation_length == pytest.approx(20, rel=0.4) and not found.is_systematic
