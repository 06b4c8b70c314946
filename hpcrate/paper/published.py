"""Numbers from Sanderson & Bertschinger (2010), to compare with. No result depends on them."""

from typing import Any

# The b₁, b₂ and b₃ of Γ̂/Γ = b₁ k² / [(k − b₂)(k − b₃)]. For grid it is that of (k / V)².
BIAS_FITS = {
    "grid": (1.0, 2.0, 1.0),
    "cells": (1.0001, 2.81, -2.99),
    "fiestas": (0.991, 1.41, 1.41),
    "kernel": (0.971, 4.1, -0.3),
    "diemand": (1.00024, 1.89, 0.60),
}

# On the caustic with log σ = −0.75, at k = 10, by estimator and log N.
CAUSTIC_LOG_SIGMA = -0.75
CAUSTIC_RMS = {("grid", 4.25): 0.034, ("fiestas", 4.25): 0.040, ("grid", 3.75): 0.058}

MINIMUM_DISTANCE_SLOPE = 0.51

# Of the caustic's peak: its place in widths, and its height.
PEAK_OFFSET, PEAK_HEIGHT = -0.7649508674, 1.0211365847

# The scalings of Φ^cosmo, Φ^SUSY and the flux.
UNIT_FACTORS = {"Φ^cosmo": 1.87e-14, "Φ^SUSY": 1.54e-8, "flux": 2.88e-22}

# M31's two outer shells, by pericentre count. "check" is the estimate that does not use the fit.
SHELLS: dict[int, dict[str, Any]] = {
    2: {
        "particles": 19779,
        "radius": 38.4,
        "kappa": {"value": 4.2e-4, "check": 4.6e-4},
        "x_c": {"value": 0.228},
        "width": {"value": 0.201, "check": 0.23},
        "f0": {"value": 0.33, "check": 0.37},
    },
    3: {
        "particles": 6524,
        "radius": 26.0,
        "kappa": {"value": 2.31e-4, "check": 2.4e-4},
        "x_c": {"value": 0.113},
        "width": {"value": 0.232, "check": 0.39},
        "f0": {"value": 0.086, "check": 0.096},
    },
}

BOOST, EXCISED_BOOST, LARGEST_PIXEL_BOOST = 0.0024, 0.0027, 0.025

# In GeV² kpc / cm⁶. Ursa Minor's is from Strigari et al. (2007), as if it were in M31.
PHI_COSMO = {"particles": 9.9e-9, "cross": 8.5e-7, "dwarf": 4.1e-5, "Ursa Minor": 6.9e-7}

# The flux table, with a column for each benchmark. None stands for "below 1e-3".
PHI_SUSY_UNIT, FLUX_UNIT = 1e-11, 1e-14
PHI_SUSY = (3.14, 134, 12.0, 2.18, 72.7, 0.885, 510, 15.0, 356, 882, 1.26e4)
# fmt: off
FLUXES: dict[tuple[str, bool], tuple[float | None, ...]] = {  # by term, and whether excised
    ("halo", False): (3.38, 144, 13.0, 2.34, 78.3, 0.953, 550, 16.2, 383, 950, 13530),
    ("cross", False):
        (0.00780, 0.341, 0.0307, 0.00554, 0.185, 0.00225, 1.30, 0.0382, 0.906, 2.25, 32.0),
    ("particles", False):
        (None, 0.00424, None, None, 0.0023, None, 0.0161, None, 0.0112, 0.0279, 0.398),
    ("additional", False):
        (0.00810, 0.345, 0.0310, 0.00561, 0.187, 0.00228, 1.32, 0.0387, 0.917, 2.28, 32.4),
    ("total", False): (3.39, 145, 13.0, 2.35, 78.5, 0.955, 551, 16.2, 384, 953, 13560),
    ("halo", True): (1.92, 81.8, 7.35, 1.33, 44.4, 0.5402, 311, 9.17, 217, 539, 7672),
    ("cross", True):
        (0.00509, 0.217, 0.0195, 0.00353, 0.118, 0.00144, 0.827, 0.0244, 0.577, 1.43, 20.4),
    ("particles", True):
        (None, 0.00362, None, None, 0.00196, None, 0.0138, None, 0.00961, 0.0238, 0.339),
    ("additional", True):
        (0.00518, 0.221, 0.0198, 0.00359, 0.120, 0.00146, 0.841, 0.0248, 0.586, 1.46, 20.7),
    ("total", True): (1.92, 82.0, 7.37, 1.33, 44.5, 0.542, 312, 9.19, 218, 540, 7693),
}
# fmt: on
