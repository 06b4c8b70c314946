"""A halo whose R200 is known in closed form, and a quick look at what a run would know."""

from pathlib import Path

import numpy as np

from hpcrate.api.sources import particles_in_memory
from hpcrate.parallel.world import join
from hpcrate.snapshots.facts import facts_of
from hpcrate.snapshots.options import ReadSettings
from hpcrate.snapshots.source import Source
from support.files import PHYSICAL

AT_HALF = PHYSICAL | {"Time": 0.5, "Redshift": 1.0}
AT_HALF |= {"HubbleParam": 0.7, "Omega0": 0.3, "OmegaLambda": 0.7}
_EDGE, _MASS_OVER_R = 400.0, 1e10  # kpc, and Msun / kpc


def isothermal(count=2000):
    """Return positions and masses whose enclosed mass grows evenly with the radius."""
    directions = np.random.default_rng(0).standard_normal((count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii = _EDGE * (np.arange(count) + 0.5) / count
    return radii[:, None] * directions, np.full(count, _MASS_OVER_R * _EDGE / count)


def isothermal_r200(critical_density, share=1.0):
    """Return R200 and M200, if the particles are ``share`` of the matter."""
    radius = np.sqrt(_MASS_OVER_R / share / (800 / 3 * np.pi * critical_density))
    return radius, _MASS_OVER_R / share * radius


def read_source(given, **options):
    settings = ReadSettings.parse(options)
    with join(None) as world:
        held = particles_in_memory(world, given, None)
        source = Source.choose(held, settings) if held else Source.open(Path(given), settings)
        return source.load(world)[0]


def read_facts(given, **options):
    return facts_of(read_source(given, **options))
