"""White light: which wavelengths to follow, and how they add up to a colour. CIE 1931, 2°."""

import math
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np

from lcsim.errors import InputError, suggestion
from lcsim.inputs.document import fold
from lcsim.tensors import Array

_NANOMETRES = np.arange(380, 781)


@cache
def _responses(illuminant: str) -> Array:
    """The brightness, then linear red, green and blue of sRGB, for each nanometre of the source.

    As for a camera that is balanced to it, the source itself is white, with a brightness of 1.
    """
    with warnings.catch_warnings(), np.printoptions():  # it warns of plotting tools, and sets both
        warnings.simplefilter("ignore")
        import colour

        names = {fold(name): name for name in colour.SDS_ILLUMINANTS}
        if fold(illuminant) not in names:
            hint = suggestion(illuminant, names.values())
            raise InputError(f"optics.illuminant: '{illuminant}' is unknown. {hint}")
        source = colour.SDS_ILLUMINANTS[names[fold(illuminant)]]
        observer = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"]
        power = np.interp(_NANOMETRES, source.wavelengths, source.values)
        XYZ = observer[_NANOMETRES] * power[:, None]
        XYZ /= XYZ[:, 1].sum()
        white = colour.XYZ_to_xy(XYZ.sum(axis=0))
        rgb = colour.XYZ_to_sRGB(XYZ, white, "Bradford", apply_cctf_encoding=False)
    return np.column_stack([XYZ[:, 1], rgb]).T


@dataclass(frozen=True)
class Source:
    wavelengths: Array
    # From a spectrum at those to the brightness and, for white light, to red, green and blue.
    weights: Array

    @classmethod
    def line(cls, wavelength: float) -> "Source":
        return cls(np.array([wavelength]), np.ones((1, 1)))

    @classmethod
    def white(cls, illuminant: str, path: float) -> "Source":
        """For waves whose optical paths differ by up to `path`.

        Their spectrum is then smooth in 1/λ, so Chebyshev interpolation needs only a few values.
        """
        from numpy.polynomial import chebyshev

        high, low = 1e9 / _NANOMETRES[[0, -1]]
        count = math.ceil(np.pi * path * (high - low) + 8)
        if count > 80:
            return cls.evenly(illuminant, 1 if count > 200 else 2)
        nodes, places = chebyshev.chebpts1(count), (2e9 / _NANOMETRES - high - low) / (high - low)
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        interpolation = chebyshev.chebvander(places, count - 1) @ to_series
        return cls(2 / (high + low + nodes * (high - low)), _responses(illuminant) @ interpolation)

    @classmethod
    def evenly(cls, illuminant: str, nanometres: int) -> "Source":
        """For a spectrum with fringes or edges."""
        nodes = _NANOMETRES[::nanometres]
        interpolation = (1 - np.abs(_NANOMETRES[:, None] - nodes) / nanometres).clip(0)
        return cls(1e-9 * nodes, _responses(illuminant) @ interpolation)


def on_a_screen(linear: Array) -> Array:
    """sRGB from 0 to 1. Colours that a screen cannot show are clipped."""
    linear = linear.clip(0, 1)
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
