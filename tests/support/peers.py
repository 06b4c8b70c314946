"""Other libraries' view of our test files."""

import warnings

import numpy as np


def assert_pynbody_agrees(path, snapshot, family="dm"):
    import pynbody

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = getattr(pynbody.load(str(path)), family)
        arrays = [
            np.array(theirs[name], float)
            * theirs[name].units.in_units(unit, **theirs.conversion_context())
            for name, unit in (("pos", "kpc"), ("mass", "Msol"), ("vel", "km s^-1"))
        ]
    for ours, expected in zip(
        (snapshot.positions, snapshot.masses, snapshot.velocities), arrays, strict=True
    ):
        np.testing.assert_allclose(ours, expected, rtol=1e-3)  # their solar mass differs
