"""A forecast leaves out the Galactic plane, unless it is given a background."""

import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from support.commands import succeed
from support.haloes import Halo
from support.science import analyzed

from hpcrate import Snapshot
from hpcrate.gamma.instrument import extragalactic_background

HALF = Halo(1500, edge=40.0).draw(np.random.default_rng(0))
HALO = Snapshot(np.vstack([HALF, -HALF]), 3e8)  # Any line through the centre halves it.
FORECAST = {"channel": "b", "wimp_mass": 100, "exposure": 1, "no_check": True}
FORECAST |= {"energy_range": (1, 3), "center": (0, 0, 0), "as_simulated": True}
SUN = {"sun": 8.2, "disk_axis": (0, 0, 1), "nside": 16}


@pytest.fixture
def same_background(tmp_path):
    """The default one, as a table of one's own."""
    default = extragalactic_background()
    np.savetxt(tmp_path / "iso.txt", np.array([1e3 * default.energies, default.values / 1e3]).T)
    return {"background": tmp_path / "iso.txt"}


def far(latitude, **options):
    place = SkyCoord(40, latitude, unit="deg", frame="galactic").fk5
    view = {"distance": 500, "sky_position": (place.ra.deg, place.dec.deg)}
    view |= {"field_of_view": "6deg", "pixel_size": "0.1deg"}
    return analyzed(HALO, **view, **FORECAST, **options).summary


def test_from_the_sun(same_background):
    """A faint signal's statistic is the integral of its brightness squared."""
    options = FORECAST | {"cross_section": 1e-32, "energy_range": (10, 30)}
    result = analyzed(HALO, **SUN, **options)
    masked = result.summary["detection"]
    whole = analyzed(HALO, **SUN, **options, **same_background).summary["detection"]
    assert masked["is_plane_left_out"] and not whole["is_plane_left_out"]
    fine = healpy.ud_grade(np.array(result.maps["J_TOTAL"], float), 256)
    is_off = np.abs(healpy.pix2ang(256, np.arange(len(fine)), lonlat=True)[1]) > 10
    for key, power in (("counts", 1), ("test_statistic", 2)):
        share = (fine[is_off] ** power).sum() / (fine**power).sum()
        assert masked[key] / whole[key] == pytest.approx(share, rel=0.05)
    assert "|b| > 10" in result.figure("limits").axes[0].get_title().replace("\n", " ")


@pytest.mark.parametrize(("latitude", "share"), [(35, 1), (-10, 0.5)])
def test_a_far_source_keeps_what_is_off_the_plane(latitude, share, same_background):
    masked, whole = (far(latitude, **own)["detection"] for own in ({}, same_background))
    for key in ("counts", "test_statistic"):
        assert masked[key] / whole[key] == pytest.approx(share, rel=0.02 if share < 1 else 1e-6)


def test_a_source_in_the_plane_needs_a_background(same_background):
    summary = far(-5)
    assert summary["detection"] is None
    assert sum("No forecast" in x and "Galactic plane" in x for x in summary["warnings"]) == 1
    assert far(-5, **same_background)["detection"]["cross_section_limit"] > 0


def test_in_the_terminal(in_tmp, capsys):
    succeed("sample", "nfw", "-n", 2000, "--concentration", 2)
    words = "--sun 8.2 --nside 8 --channel b --wimp-mass 100 --exposure 1 --energy-range 1 3"
    succeed("run", "output/nfw.hdf5", *words.split())
    printed = " ".join(capsys.readouterr().out.split())
    assert "95% limit" in printed and "of J over 10 deg from the Galactic plane" in printed
