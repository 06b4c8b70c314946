"""Several blurs of an all-sky map are made at once, and by all ranks."""

import healpy
import numpy as np
import pytest
from astropy.io import fits
from support.commands import summary_of
from support.files import write_snapshot
from support.points import plummer

from hpcrate.gamma.instrument import LAT
from hpcrate.maps.blur import blur_sky
from hpcrate.maps.pixels import SkyPixels, merged_sky
from hpcrate.maps.view import galactic_axes
from hpcrate.parallel.world import World


def test_each_blur_of_a_point_has_its_own_psf():
    pixels, responses = SkyPixels(64, galactic_axes(None)), [LAT.at_energy(x) for x in (0.1, 0.2)]
    image, lit = np.zeros(pixels.shape), 20_000
    image[lit] = 3
    together = blur_sky(World(), pixels, image, responses)
    for response, blurred in zip(responses, together, strict=True):
        np.testing.assert_array_equal(blurred, *blur_sky(World(), pixels, image, [response]))
        assert blurred.sum() == pytest.approx(3, rel=1e-12)
        for share in (0.68, 0.95):
            angle = np.radians(response.radius(share))
            within = healpy.query_disc(64, healpy.pix2vec(64, lit), angle)
            assert blurred[within].sum() / 3 == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("nside", [1, 4, 8])
def test_merged_pixels_are_healpys(nside):
    image = np.random.default_rng(0).random(12 * 8**2)
    np.testing.assert_allclose(merged_sky(image, nside), healpy.ud_grade(image, nside, power=-2))


def test_a_forecast_is_the_same_on_any_ranks(tmp_path):
    words = (write_snapshot(tmp_path / "s.hdf5", plummer(300), 1e6), "--observer", 2, 0, 0)
    words += ("--nside", 8, "--exposure", 1, "--energy-range", 0.1, 0.3, "--no-cells", "--no-check")
    words += ("--flux-model", "A")
    alone, shared = (summary_of(*words, output=tmp_path / f"{n}", ranks=n) for n in (1, 3))
    assert shared["warnings"] == alone["warnings"]
    for key in ("test_statistic", "counts", "plane_share"):
        assert shared["detection"][key] == pytest.approx(alone["detection"][key], rel=1e-10)
    counts = (fits.getdata(tmp_path / f"{n}/maps.fits", "COUNTS")["ENERGY1"] for n in (1, 3))
    np.testing.assert_allclose(*counts, rtol=1e-10)
