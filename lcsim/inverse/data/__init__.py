"""Files of measurements: which keys each row sets, and which quantities it wants matched."""

from lcsim.inverse.data.reading import Options, read_data
from lcsim.inverse.data.series import FRINGED, OPTICAL, WAVELENGTH, Data, Series

__all__ = ["FRINGED", "OPTICAL", "WAVELENGTH", "Data", "Options", "Series", "read_data"]
