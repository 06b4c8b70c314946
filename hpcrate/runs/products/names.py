"""The names of a run's files."""

SUMMARY = "summary.json"
MAPS_FITS = "maps.fits"
MAPS_PNG = "maps.png"
CELLS = "cells.hdf5"
COMPARISON = "compare.png"
TEMPLATE, SOURCE_MODEL, SPECTRUM = "template.fits", "source.xml", "template-spectrum.txt"
PROFILE_CSV, PROFILE_PNG = "profile.csv", "profile.png"
PRODUCTS = (
    SUMMARY,
    MAPS_FITS,
    MAPS_PNG,
    CELLS,
    COMPARISON,
    TEMPLATE,
    SOURCE_MODEL,
    SPECTRUM,
    PROFILE_CSV,
    PROFILE_PNG,
)
