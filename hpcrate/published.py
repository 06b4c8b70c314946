"""Numbers from Sanderson & Bertschinger (2010), to compare with. No result depends on them."""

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
