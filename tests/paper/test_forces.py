import numpy as np
import pytest
from support.points import plummer, uniform

from hpcrate.base.units import G
from hpcrate.paper.nbody.host import HostPotential
from hpcrate.paper.nbody.options import M31_MODEL, load_model
from hpcrate.paper.nbody.simulation import self_gravity
from hpcrate.parallel.world import World


def direct_sum(points, softening):
    gaps = points[None] - points[:, None]
    inverse = ((gaps**2).sum(axis=2) + softening**2) ** -0.5
    np.fill_diagonal(inverse, 0)
    return G * (gaps * inverse[..., None] ** 3).sum(axis=1), -G * inverse.sum(axis=1)


@pytest.mark.parametrize("points", [plummer(700), np.repeat(uniform(5), 80, axis=0)])
def test_a_closed_angle_gives_the_direct_sum(simd, points):
    field = self_gravity(World(), points, 1, 0.1, 1e-9)
    pulls, potentials = direct_sum(points, 0.1)
    np.testing.assert_allclose(field[:, :3], pulls, atol=1e-12 * np.abs(pulls).max())
    np.testing.assert_allclose(field[:, 3], potentials, rtol=1e-10)


def test_the_default_angle_is_good_to_a_percent():
    points = plummer(3000)
    field = self_gravity(World(), points, 1, 0.1, load_model(M31_MODEL, {}).opening_angle)
    pulls, potentials = direct_sum(points, 0.1)
    errors = np.linalg.norm(field[:, :3] - pulls, axis=1) / np.linalg.norm(pulls, axis=1)
    assert 0 < np.sqrt(np.mean(errors**2)) < 0.01
    np.testing.assert_allclose(field[:, 3], potentials, rtol=0.01)


@pytest.mark.filterwarnings("ignore")
def test_the_host_equals_galpys():
    from galpy import potential

    parts = [
        potential.HernquistPotential(2 * G * 3.24e10, 0.61),
        potential.NFWPotential(4 * np.pi * G * 6.17e7 * 7.63**3, 7.63),
        potential.DoubleExponentialDiskPotential(
            G * 3.66e10 / (4 * np.pi * 5.4**2 * 0.6), 5.4, 0.6
        ),
    ]
    host = HostPotential.of(load_model(M31_MODEL, {}))
    up = np.array(host.axis)
    out = np.cross(up, [0, 0, 1]) / np.hypot(*up[:2])
    for R, z in ((0.7, 0.2), (3, -0.05), (8, 1), (25, 0.3), (40, -30), (2, 90)):
        (pull,), (value,) = host.field(np.array([R * out + z * up]))
        assert value == pytest.approx(sum(part(R, z) for part in parts), rel=1e-6)
        expected = sum(part.Rforce(R, z) * out + part.zforce(R, z) * up for part in parts)
        np.testing.assert_allclose(pull, expected, atol=1e-5 * np.linalg.norm(expected))


def test_the_disk_is_finite_at_its_centre_and_a_point_from_afar():
    host = HostPotential.of(load_model(M31_MODEL, {"bulge_mass": 1e-20, "halo_density": 1e-20}))
    radii = np.array([0, 3e3, 1e6])
    pulls, potentials = host.field(radii[:, None] * [0.6, 0, 0.8])
    np.testing.assert_allclose(pulls[0], 0, atol=1e-9)
    np.testing.assert_allclose(potentials[1:], -G * 3.66e10 / radii[1:], rtol=1e-5)
    np.testing.assert_allclose(pulls[1:, 0], -0.6 * G * 3.66e10 / radii[1:] ** 2, rtol=1e-4)
