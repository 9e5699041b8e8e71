"""Files of measurements: which keys each row sets, and which quantities it wants matched."""

from lcsim.studies.fit.data.reading import Options, read_data
from lcsim.studies.fit.data.series import FRINGED, OPTICAL, WAVELENGTH, Data, Series

__all__ = ["FRINGED", "OPTICAL", "WAVELENGTH", "Data", "Options", "Series", "read_data"]
