"""The one cosmology agrees with astropy's, and converts to it and back."""

import math

import numpy as np
import pytest
from astropy import cosmology as astropy

from hpcrate import HpcrateError
from hpcrate.api.snapshot import from_astropy, to_astropy
from hpcrate.base.units import G
from hpcrate.physics.cosmology import PLANCK_2018, Cosmology

REDSHIFTS = np.geomspace(1e-4, 1000, 15)
MODELS = {
    "planck": astropy.Planck18,
    "massless neutrinos": astropy.WMAP9,
    "no neutrinos": astropy.FlatLambdaCDM(70, 0.3, Tcmb0=2.7, Neff=0),
    "open": astropy.LambdaCDM(70, 0.3, 0),
    "closed": astropy.LambdaCDM(70, 0.5, 0.8),
    "constant w": astropy.FlatwCDM(70, 0.3, w0=-0.8),
    "w0 and wa": astropy.w0waCDM(65, 0.3, 0.6, 2.7, m_nu=[0.01, 0.1, 0.2], w0=-0.7, wa=-0.9),
    "pivot": astropy.wpwaCDM(70, 0.3, 0.7, wp=-0.9, wa=0.2, zp=0.5),
}


def assert_agree(cosmology, model):
    distances = model.angular_diameter_distance(REDSHIFTS).to_value("kpc")
    densities = model.critical_density(REDSHIFTS).to_value("Msun / kpc3")
    assert [cosmology.distance(z) for z in REDSHIFTS] == pytest.approx(distances, rel=1e-9)
    found = [cosmology.critical_density(1 / (1 + z)) for z in REDSHIFTS]
    assert found == pytest.approx(densities, rel=1e-9)


def test_planck_is_astropys():
    assert_agree(PLANCK_2018, astropy.Planck18)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_converts_both_ways(name):
    cosmology = from_astropy(MODELS[name])
    assert_agree(cosmology, MODELS[name])
    assert_agree(cosmology, to_astropy(cosmology))


def test_a_simulations_cosmology_has_no_radiation():
    today = 3 * 0.07**2 / (8 * math.pi * G)
    expected = today * (0.3 * 1000 + 0.1 * 100 + 0.6)
    assert Cosmology(0.7, 0.3, 0.6).critical_density(0.1) == pytest.approx(expected, rel=1e-14)


def test_the_critical_density_today_depends_on_h_alone():
    expected = Cosmology(0.6766, 1, 0).critical_density(1)
    assert PLANCK_2018.critical_density(1) == pytest.approx(expected, rel=1e-14)


def test_the_redshift_of_a_distance_is_the_nearer_one():
    matter_only = Cosmology(0.7, 1, 0)  # whose distance peaks at z = 1.25
    assert matter_only.redshift_at(matter_only.distance(1.1)) == pytest.approx(1.1)
    assert matter_only.turnover_redshift == pytest.approx(1.25, rel=0.01)
    assert matter_only.redshift_at(1e9) is None


@pytest.mark.parametrize(
    "model",
    [
        astropy.w0wzCDM(70, 0.3, 0.7, wz=0.1),
        astropy.LambdaCDM(70, 0.01, 2),
        astropy.FlatLambdaCDM(70, 0),
    ],
)
def test_a_model_that_cannot_be_followed_is_refused(model):
    with pytest.raises(HpcrateError, match="cosmology must"):
        from_astropy(model)
