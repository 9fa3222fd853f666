"""Which bands and pixels hold measurements, and how stored values become spectra."""
