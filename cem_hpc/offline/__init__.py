"""The offline stage: spectra, condensation, patches and the coarse matrix."""
