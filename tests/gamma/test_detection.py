"""The forecast, against a direct integral for a point, and gammapy for an extended source."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from scipy.optimize import brentq
from scipy.stats import poisson
from support.commands import error_of, summary_of
from support.files import write_snapshot
from support.points import plummer
from support.science import analyzed

import hpcrate
from hpcrate.gamma.instrument import LAT
from hpcrate.gamma.likelihood import Forecast, SkyBins

pytestmark = pytest.mark.usefixtures("in_tmp")

MASS, YEAR = 200.0, 365.25 * 86400


def write_table(name, *columns):
    np.savetxt(name, np.column_stack(columns))
    return name


def photons_per_gev(energies):
    return 3 * energies**-1.5


def forecast_result(size=1.0, cross_section=1e-25, **options):
    energies = np.array([0.5, MASS])
    options |= {"spectrum": write_table("spectrum.txt", energies, photons_per_gev(energies))}
    options |= {"wimp_mass": MASS, "cross_section": cross_section, "exposure": 3}
    snapshot = hpcrate.Snapshot(size * plummer(3000), 3e4 * size**1.5)
    return analyzed(snapshot, distance=80, no_check=True, as_simulated=True, **options)


def forecast(**options):
    return forecast_result(**options).summary


def king_shares(angles, inner, outer):
    """Within each angle, for the King profile that holds 68% and 95% within these."""

    def share(angle, gamma):
        width2 = inner**2 / (0.32 ** (1 / (1 - gamma)) - 1)
        return 1 - (1 + angle**2 / width2) ** (1 - gamma)

    return share(angles, brentq(lambda gamma: share(outer, gamma) - 0.95, 1.1, 50))


def statistics(signal, background):
    def exclusion(log_factor):
        scaled = np.exp(log_factor) * signal
        return 2 * np.sum(scaled - background * np.log1p(scaled / background)) - 2.71

    discovery = 2 * np.sum((signal + background) * np.log1p(signal / background) - signal)
    return discovery, np.exp(brentq(exclusion, -20, 20))


@pytest.mark.parametrize(("cross_section", "redshift"), [(1e-26, 0), (1e-22, 0), (1e-24, 0.5)])
def test_a_point_source(cross_section, redshift):
    summary = forecast(redshift=redshift, size=1e-3, cross_section=cross_section)
    edges, angles = (
        np.geomspace(1, MASS / (1 + redshift), 121),
        np.append(0, np.geomspace(1e-3, 30, 500)),
    )
    solid_angles = 2 * np.pi * -np.diff(np.cos(np.radians(angles)))
    per_photon = summary["j_factor"]["total"] * cross_section / (8 * np.pi * MASS**2)
    signal, background = [], []
    for energy, width in zip(np.sqrt(edges[1:] * edges[:-1]), np.diff(edges), strict=True):
        nodes, *radii, areas = LAT.table.T
        inner, outer = (np.exp(np.interp(np.log(energy), np.log(nodes), np.log(x))) for x in radii)
        exposure = 1e4 * np.interp(np.log(energy), np.log(nodes), areas) * 3 * YEAR * width
        flux = per_photon * photons_per_gev(energy * (1 + redshift)) * (1 + redshift)
        signal.append(flux * exposure * np.diff(king_shares(angles, inner, outer)))
        intensity = 1.48e-4 * (energy / 0.1) ** -2.31 * np.exp(-energy / 362)
        background.append(intensity * exposure * solid_angles)
    statistic, factor = statistics(np.array(signal), np.array(background))
    assert summary["detection"]["test_statistic"] == pytest.approx(statistic, rel=0.03)
    assert summary["detection"]["cross_section_limit"] / cross_section == pytest.approx(
        factor, rel=0.03
    )


def test_an_extended_source_against_gammapy():
    from gammapy.datasets import MapDataset
    from gammapy.irf import PSFMap
    from gammapy.maps import MapAxis, WcsGeom
    from gammapy.modeling.models import PowerLawSpectralModel, SkyModel, TemplateSpatialModel

    sigma, area, intensity = 0.15, 0.9, 1e-9  # deg; m²; 1 / (cm² s MeV sr) at 1 GeV
    radii = [[sigma * np.sqrt(-2 * np.log(1 - share))] * 2 for share in (0.68, 0.95)]
    instrument = write_table("instrument.txt", [1, 100], *radii, [area, area])
    background = write_table("iso.txt", [1e3, 1e5], [intensity, intensity * 100**-2.4], [0, 0])
    result = forecast_result(instrument=instrument, background=background, field_of_view="6 deg")
    result.write("out")
    summary = result.summary

    axis = MapAxis.from_energy_bounds("1 GeV", "100 GeV", nbin=10)
    geometry = WcsGeom.create(
        skydir=SkyCoord(0, 0, unit="deg"), npix=151, binsz=0.05, proj="TAN", axes=[axis]
    )
    dataset = MapDataset.create(geometry)
    exposure = area * u.m**2 * 3 * YEAR * u.s
    dataset.exposure.quantity = np.ones(dataset.exposure.data.shape) * exposure
    dataset.mask_safe.data[...], dataset.edisp = True, None
    dataset.psf = PSFMap.from_gauss(dataset.exposure.geom.axes["energy_true"], sigma=sigma * u.deg)
    sky = PowerLawSpectralModel(
        index=2.4, amplitude=f"{intensity} cm-2 s-1 MeV-1", reference="1 GeV"
    )
    counts = (sky.integral(axis.edges[:-1], axis.edges[1:]) * exposure).to_value("")
    dataset.background.data = counts[:, None, None] * geometry.solid_angle().to_value("sr")
    amplitude = 3 * summary["j_factor"]["total"] * 1e-25 / (8 * np.pi * MASS**2)
    spectrum = PowerLawSpectralModel(
        index=1.5, amplitude=f"{amplitude} cm-2 s-1 GeV-1", reference="1 GeV"
    )
    template = TemplateSpatialModel.read("out/template.fits", normalize=False)

    def cash(factor):
        scaled = spectrum.copy()
        scaled.amplitude.value *= factor
        dataset.models = [SkyModel(scaled, template, name="source")]
        return dataset.stat_sum()

    cash(1)
    dataset.counts = dataset.npred()
    assert summary["detection"]["test_statistic"] == pytest.approx(cash(0) - cash(1), rel=0.05)
    dataset.counts = dataset.npred_background()
    assert cash(summary["detection"]["limit_over_model"]) - cash(0) == pytest.approx(2.71, rel=0.1)


def test_flat_and_all_sky_maps_agree():
    flat = forecast(field_of_view="40 deg", energy_range=(1, 3), size=8)
    sky = forecast(nside=128, energy_range=(1, 3), size=8)
    assert sky["detection"]["test_statistic"] == pytest.approx(
        flat["detection"]["test_statistic"], rel=0.05
    )
    assert "depends on the pixels" not in " ".join(sky["warnings"])
    assert "Raise --nside" in " ".join(
        forecast(nside=32, energy_range=(1, 3), size=0.1)["warnings"]
    )


def test_the_curve_holds_each_masss_own_limit():
    words = (write_snapshot("s.hdf5", plummer(500), 1e5), "--distance", 80, "--exposure", 3)
    words += ("--energy-range", 2, 10, "--no-cells", "--no-check")
    summary_of(*words, "--channel", "W", "--wimp-mass", 100, output="out")
    curve = np.genfromtxt("out/limits.csv", delimiter=",", names=True)
    assert (curve["mass"][0], curve["mass"][-1]) == (80.4, 1e5)
    row = curve[9]
    found = summary_of(*words, "--channel", "W", "--wimp-mass", row["mass"], output="out")[
        "detection"
    ]
    assert found["cross_section_limit"] / row["cross_section_limit"] == pytest.approx(1)
    assert found["test_statistic"] == pytest.approx(row["thermal_test_statistic"])
    assert (
        summary_of(*words, "--flux-model", "A", output="out")["detection"]["cross_section_limit"]
        is None
    )


@pytest.mark.draws
def test_a_background_must_cover_the_band(capsys):
    words = ("run", write_snapshot("s.hdf5", plummer(50)), "--distance", 80, "--exposure", 1)
    words += ("--flux-model", "A")
    background = write_table("iso.txt", [100, 1e4], [1e-7, 1e-12])
    assert "covers 0.1 to 10 GeV" in error_of(capsys, *words, "--background", background)
    summary = summary_of(
        *words[1:], "--background", background, "--energy-range", 1, 10, output="o"
    )
    assert summary["detection"]["background"] == "iso.txt"


def test_a_forecast_says_what_it_leaves_out():
    narrow = forecast_result(size=0.1, field_of_view="0.1deg")
    share = narrow.maps["J_TOTAL"].sum() / narrow.summary["j_factor"]["total"]
    assert narrow.summary["detection"]["used_share"] == pytest.approx(share)
    energies, ones = np.array([30, 1e3]), np.ones(2)
    on_the_ground = write_table("cta.txt", energies, 0.1 * ones, 0.3 * ones, 1e5 * ones)
    summary = forecast(size=0.1, instrument=on_the_ground)
    assert summary["detection"] is None and "cosmic rays" in " ".join(summary["warnings"])


@pytest.mark.parametrize("background", [1e-20, 1, 3])
def test_a_limit_on_few_photons_is_poissons(background):
    """At the limit, only 5% of experiments count no more than the background."""
    one = np.ones(1)
    limit = Forecast([SkyBins(one, one)], np.zeros(1), one, background * one).limit
    assert poisson.cdf(background, background + limit) == pytest.approx(0.05)


def test_the_counts_of_a_source_far_below_the_psf_are_flat():
    snapshot = hpcrate.Snapshot(plummer(500), 1e5)
    particle = {"channel": "b", "wimp_mass": 100, "exposure": 1}
    counts = analyzed(snapshot, distance=4e4, field_of_view="0.01deg", **particle).maps["COUNTS"]
    assert counts.max() < 1.2 * np.median(counts)
