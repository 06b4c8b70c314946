"""Profiles, spectra, instrument and boost: formulas that know no file, map or rank."""
