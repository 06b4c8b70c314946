"""A term that is added in one file and one line reaches everything, in any order."""

import warnings

import numpy as np
import pytest
from astropy.io import fits

import hpcrate
from hpcrate.base.units import J_UNIT
from hpcrate.emissions import stage
from hpcrate.emissions.terms import choose_terms
from hpcrate.emissions.terms.term import ParticleTerm

GLOW = 3e7  # for each unit of mass
APERTURES = [5.0, 40.0]
FROM_THE_SUN = {
    "sun": 8,
    "sun_positions": 3,
    "disk_axis": [0, 0, 1],
    "center": [0, 0, 0],
    "nside": 4,
    "aperture": APERTURES,
    "no_check": True,
    "flux_model": "A",
}
COMPLETED = FROM_THE_SUN | {"fit_halo": True, "clumps": "auto", "softening": 0.1}
OVER_A_HALO = FROM_THE_SUN | {"halo_density": 1e5, "halo_radius": 20, "halo_core": 1}

pytestmark = pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")


class Glow(ParticleTerm):
    name, title = "glow", "A toy glow"

    def emission(self, scene, rows):
        return GLOW * scene.field.particles.masses[rows]


@pytest.fixture(scope="module")
def halo():
    """Hernquist's, with a scale radius of 10 kpc."""
    rng = np.random.default_rng(3)
    roots = np.sqrt(rng.uniform(0, 0.8, 3000))
    directions = rng.normal(size=(3000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    positions = (10 * roots / (1 - roots))[:, None] * directions
    return hpcrate.Snapshot(positions, 1e8, rng.normal(0, 100, (3000, 3)))


def analyzed(halo, options, change=list):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(stage, "choose_terms", lambda *given: change(choose_terms(*given)))
        return hpcrate.analyze(halo, **options)


@pytest.mark.parametrize(
    ("options", "total"), [(COMPLETED, "completed"), (OVER_A_HALO, "measured")]
)
def test_a_new_term_reaches_every_product(halo, tmp_path, options, total):
    plain = analyzed(halo, options)
    glowing = analyzed(halo, options, lambda terms: [*terms, Glow()])
    before, after = plain.summary, glowing.summary

    inside = np.linalg.norm(halo.positions - after["center"], axis=1) < (after["radius"] or np.inf)
    rate = GLOW * 1e8 * inside.sum()
    assert after["rate"]["glow"] == pytest.approx(rate)
    assert (glowing.rate.value - plain.rate.value).value == pytest.approx(rate)
    assert "a toy glow" in after["answer"]["includes"]

    key, added = "j_factor" if total == "measured" else total, []
    for old, new in zip(before["sun"]["positions"], after["sun"]["positions"], strict=True):
        offsets = halo.positions[inside] - new["position"]
        distances = np.linalg.norm(offsets, axis=1)
        each = J_UNIT * GLOW * 1e8 / distances**2
        added.append(new[key] - old[key])
        # The nearest particles are smoothed, and so is the rim of an aperture.
        assert added[-1] == pytest.approx(each.sum(), rel=0.1)
        inwards = np.subtract(after["center"], new["position"]) / 8
        angles = np.degrees(np.arccos(offsets @ inwards / distances))
        for angle, was, now in zip(APERTURES, old["apertures"], new["apertures"], strict=True):
            within = each[angles < angle]
            assert abs(now[key] - was[key] - within.sum()) < 3 * np.linalg.norm(within)
            assert now[key] - was[key] > within.sum() / 3
    assert (glowing.j_factor.value - plain.j_factor.value).value == pytest.approx(np.mean(added))

    j_factor, model = after["j_factor"]["glow"], after["maps"]["flux_model"]
    assert added[0] == pytest.approx(j_factor)
    for number, aperture in enumerate(after["apertures"]):
        first = after["sun"]["positions"][0]["apertures"][number][key]
        assert aperture[key] == pytest.approx(first)
    flux = after["flux"]["models"][model]
    assert flux[total] - before["flux"]["models"][model][total] == pytest.approx(flux["glow"])
    assert (glowing.maps["FLUX"] - plain.maps["FLUX"]).sum() == pytest.approx(flux["glow"])
    assert glowing.maps["J_GLOW"].sum() == pytest.approx(j_factor)
    assert glowing.profile["J_glow"][-1] == pytest.approx(j_factor)
    template = fits.getheader(glowing.write(tmp_path) / "template.fits")["JTOTAL"]
    assert template - plain.maps[f"J_{total.upper()}"].sum() == pytest.approx(j_factor)
    if total == "measured":
        assert "glow" in [axes.get_title() for axes in glowing.figure("maps").axes]
