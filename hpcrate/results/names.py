"""The files of a run."""

from hpcrate.files.ownership import ResultKind

SUMMARY = "summary.json"
MAPS_FITS = "maps.fits"
MAPS_PNG = "maps.png"
CELLS = "cells.hdf5"
COMPARISON = "compare.png"
TEMPLATE = "template.fits"
SOURCE_MODEL = "source.xml"
POINT_MODEL = "point-source.xml"
SPECTRUM = "template-spectrum.txt"
PROFILE_CSV = "profile.csv"
PROFILE_PNG = "profile.png"
CLUMPS = "clumps.csv"
CLUMPS_PNG = "clumps.png"
APERTURES_CSV = "apertures.csv"
APERTURES_PNG = "apertures.png"
HALO_CSV = "halo.csv"
HALO_PNG = "halo.png"
SUN_CSV = "sun.csv"
SUN_PNG = "sun.png"
SOURCES_CSV = "sources.csv"
SOURCES_PNG = "sources.png"
LIMITS_CSV = "limits.csv"
LIMITS_PNG = "limits.png"
OF_PHOTONS = (SPECTRUM, SOURCE_MODEL, POINT_MODEL)

FIGURE_OF = {
    PROFILE_CSV: PROFILE_PNG,
    HALO_CSV: HALO_PNG,
    CLUMPS: CLUMPS_PNG,
    APERTURES_CSV: APERTURES_PNG,
    SUN_CSV: SUN_PNG,
    SOURCES_CSV: SOURCES_PNG,
    LIMITS_CSV: LIMITS_PNG,
}
FIGURES = (COMPARISON, MAPS_PNG, *FIGURE_OF.values())
RUN = ResultKind(SUMMARY, (MAPS_FITS, CELLS, TEMPLATE, *OF_PHOTONS, *FIGURE_OF, *FIGURES))
