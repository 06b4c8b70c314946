"""Published values beside ours, with the reason where they differ."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.units import J_UNIT
from hpcrate.files.text import format_table
from hpcrate.gamma.likelihood import BlurredSky, SkyBins
from hpcrate.gamma.options import PhotonSettings
from hpcrate.gamma.photons import Photons
from hpcrate.gamma.wimps import BENCHMARKS, UPPER_LIMIT, Wimp, phi_cosmo
from hpcrate.maps.blur import blur_widely
from hpcrate.maps.pixels import Pixels
from hpcrate.mocks.caustic import caustic_profile
from hpcrate.mocks.distributions import Plummer
from hpcrate.paper import published
from hpcrate.paper.calibration.tables import Tables, bias_curve, column, select
from hpcrate.paper.nbody.options import M31_MODEL, load_model
from hpcrate.results.stored import open_result

Json = dict[str, Any]

_NO_CENTRE = ", no centre"

REASONS = {
    "box": "The published box may end anywhere between the k-th particle and the next. Ours ends "
    "at the k-th.",
    "rerun": "The original snapshot is not public. Ours is a rerun, whose end time, softening and "
    "random sample need not be the same.",
    "surface": "Our x_c counts from the fold itself, not from the densest bin, which lies about a "
    "width behind it.",
    "shell 2": "We find this shell narrower. Its published f0 is also low for its published "
    "particle count, which it would spread over 13 kpc of depth.",
    "two": "The published cross term lacks the 2 of 2 n_h n_s.",
    "mass": "The published table of Φ^cosmo lacks the factor (m_p / 1e4 Msun)² = 2.82.",
    "dwarf": "A Plummer sphere has Γ = (45/1024) M²/b³. The published (3/8)² is 3.2 times that.",
    "cells": "Tree cells along the debris' sharp, oblique edges reach into empty space, which "
    "inflates fiestas by an amount that depends on the axes.",
    "sheet": "The sheet estimator resolves the shells' edges, which spheres blur.",
    "core": "The published core is only given as about 0.1 kpc; 0.085 would match.",
    "best case": "The paper finds the debris too faint, and gives no time. Ours takes the halo as "
    "known exactly, and the extragalactic background as the only other.",
    "noise": "The largest of many noisy pixels, in a field of our own choice.",
}

_DISCOVERY = 25  # the test statistic of 5σ, which grows as the exposure


@dataclass(frozen=True)
class Entry:
    table: str
    quantity: str
    paper: float | None
    ours: float | None
    reasons: tuple[str, ...] = ()
    minor: bool = False  # in the files, but not on the terminal

    @property
    def ratio(self) -> float | None:
        return self.ours / self.paper if self.paper and self.ours is not None else None


def campaign_rows(tables: Tables) -> Iterator[Entry]:
    for fit in tables["fits"]:
        name, ours = fit["estimator"], [fit[f"b{i}"] for i in (1, 2, 3)]
        paper, why = published.BIAS_FITS[name], ("box",) if name == "fiestas" else ()
        for i in range(3):
            yield Entry("Poisson bias", f"{name}, b{i + 1}", paper[i], ours[i], why, minor=True)
        for k in (10, 20, 30):
            values = (float(bias_curve(k, *b)) for b in (paper, ours))
            yield Entry("Poisson bias", f"{name}, k = {k}", next(values), next(values), why, k > 10)
    for (name, log_size), rms in published.CAUSTIC_RMS.items():
        (row,) = select(tables["convergence"], estimator=name, particles=round(10**log_size))
        yield Entry("Caustic", f"RMS error, {name}, log N = {log_size}", rms, row["rms"])
    for row in tables["slopes"]:
        yield Entry("Caustic", f"its slope in N, {row['estimator']}", -0.5, row["slope"])
    slope = float(column(tables["resolution"], "slope_in_k").mean())
    yield Entry("Caustic", "slope of E(r_min) in k", published.MINIMUM_DISTANCE_SLOPE, slope)


def formula_rows() -> Iterator[Entry]:
    x = np.linspace(-1, 0, 100_001)
    profile = caustic_profile(x, 0, 1, 1, 1)
    yield Entry("Formulas", "caustic's peak, place", published.PEAK_OFFSET, x[profile.argmax()])
    yield Entry("Formulas", "caustic's peak, height", published.PEAK_HEIGHT, profile.max())
    cosmo, susy = phi_cosmo(1e8 * J_UNIT / 785**2), Wimp(1, 1e-29).phi_susy
    for (name, paper), ours in zip(
        published.UNIT_FACTORS.items(), (cosmo, susy, cosmo * susy), strict=True
    ):
        yield Entry("Formulas", f"unit factor of {name}", paper, ours)


def shell_rows(shells: list[Json]) -> Iterator[Entry]:
    checks = {"kappa": "gravity", "width": "energy", "f0": "mass"}
    for number, (pericenters, paper) in enumerate(published.SHELLS.items(), 1):
        ours: Json = next((shell for shell in shells if shell["pericenters"] == pericenters), {})
        for name, value in paper.items():
            why: tuple[str, ...] = ("surface",) if name == "x_c" else ("rerun",)
            if number == 2 and name in ("width", "f0"):
                why += ("shell 2",)
            if not isinstance(value, dict):
                yield Entry(f"Shell {number}", name, value, ours.get(name), why)
                continue
            for kind, printed in value.items():
                label = name if kind == "value" else f"{name} from {checks[name]}"
                yield Entry(f"Shell {number}", label, printed, ours.get(name, {}).get(kind), why)


def signal_rows(summaries: dict[str, Json]) -> Iterator[Entry]:
    """Compare M31's signal. Φ^cosmo is taken from the flux table, which is the most reliable."""
    main = summaries["fiestas"]
    parts = {False: main, True: main["excised"]}

    def implied(term: str, excised: bool) -> float:
        flux = published.FLUXES[term, excised][-1] or 0
        return flux * published.FLUX_UNIT / (published.PHI_SUSY[-1] * published.PHI_SUSY_UNIT)

    table = "Φ^cosmo implied by the flux table"
    for name, summary in summaries.items():
        why = ("rerun", *{"fiestas": ["cells"], "sheet": ["sheet"]}.get(name, []))
        ours = summary["phi_cosmo"]["particles"]
        yield Entry(table, f"debris, {name}", implied("particles", False), ours, why)
    for excised, part in parts.items():
        where, ours = _NO_CENTRE if excised else "", part["phi_cosmo"]
        yield Entry(table, f"cross{where}", implied("cross", excised), ours["cross"], ("two",))
        yield Entry(table, f"half the cross{where}", implied("cross", excised), ours["cross"] / 2)
        yield Entry(table, f"halo{where}", implied("halo", excised), ours["halo"], ("core",))

    yield Entry("Boost", "total", published.BOOST, main["boost"], ("two",))
    yield Entry("Boost", "no centre", published.EXCISED_BOOST, parts[True]["boost"], ("two",))
    for name in ("fiestas", "particle"):
        ours, why = summaries[name]["maps"]["largest_boost"], ("two", "noise")
        yield Entry("Boost", f"largest pixel, {name}", published.LARGEST_PIXEL_BOOST, ours, why)

    table, paper, ours = "Φ^cosmo as printed", published.PHI_COSMO, main["phi_cosmo"]
    model = load_model(M31_MODEL, {})
    dwarf = phi_cosmo(
        Plummer(model.satellite_mass, model.satellite_radius).true_rate * J_UNIT / 785**2
    )
    yield Entry(table, "debris", paper["particles"], ours["particles"], ("mass", "rerun", "cells"))
    yield Entry(table, "cross", paper["cross"], ours["cross"], ("mass", "two"))
    yield Entry(table, "Plummer dwarf", paper["dwarf"], dwarf, ("mass", "dwarf"))
    ratios = [(x["particles"] + x["cross"]) / paper["Ursa Minor"] for x in (paper, ours)]
    yield Entry(table, "debris + cross, over Ursa Minor", ratios[0], ratios[1], ("mass", "two"))
    yield from _flux_rows(parts)


def _flux_rows(parts: dict[bool, Json]) -> Iterator[Entry]:
    reasons = {"particles": ("rerun", "cells"), "cross": ("two",), "additional": ("two",)}
    for place, (model, wimp) in enumerate(BENCHMARKS.items()):
        table, minor = f"Flux in 1e-14 / (cm2 s), model {model}", model != UPPER_LIMIT
        susy = wimp.phi_susy / published.PHI_SUSY_UNIT
        yield Entry(table, "Φ^SUSY, in 1e-11", published.PHI_SUSY[place], susy, minor=minor)
        for (term, excised), paper in published.FLUXES.items():
            flux = parts[excised]["flux"]["models"][model]
            ours = flux["particles"] + flux["cross"] if term == "additional" else flux[term]
            label, why = term + _NO_CENTRE if excised else term, reasons.get(term, ("core",))
            yield Entry(table, label, paper[place], ours / published.FLUX_UNIT, why, minor)


def format_comparison(rows: list[Entry]) -> str:
    def number(value: float | None, digits: int) -> str:
        return "-" if value is None else f"{value:.{digits + (1e4 <= value < 1e5)}g}"

    rows = [row for row in rows if not row.minor]
    used = list(dict.fromkeys(reason for row in rows for reason in row.reasons))
    parts = []
    for table in dict.fromkeys(row.table for row in rows):
        lines = [
            (
                row.quantity,
                number(row.paper, 4),
                number(row.ours, 4),
                number(row.ratio, 3),
                ",".join(str(used.index(reason) + 1) for reason in row.reasons),
            )
            for row in rows
            if row.table == table
        ]
        parts.append(format_table(table, ("", "paper", "ours", "ratio", "why"), lines))
    notes = [
        textwrap.fill(f"{place:>2}. {REASONS[reason]}", 80, subsequent_indent="    ")
        for place, reason in enumerate(used, 1)
    ]
    return "\n\n".join([*parts, "\n".join(notes)])


def detection_rows(folder: Path) -> Iterator[Entry]:
    """Yield how long Fermi must look at a run's maps, for the most optimistic model."""
    maps = open_result(folder).maps
    photons = Photons.of(PhotonSettings.parse({"flux_model": UPPER_LIMIT, "exposure": 1}), 0)
    assert maps and photons.exposure
    pixels = maps.geometry.pixels
    assert isinstance(pixels, Pixels)
    view, images = maps.geometry.view, {name: x.image for name, x in maps.layers.items()}
    halo, debris = images["J_HALO"], images["J_PARTICLES"] + images["J_CROSS"]
    alone, over_halo = {}, {}
    for psf in set(photons.exposure.psfs):
        (of_halo, of_debris), wide = blur_widely(pixels, view, [halo, debris], psf)
        areas = wide.solid_angles(view)
        alone[psf] = SkyBins.by_brightness(of_halo, areas)
        over_halo[psf] = SkyBins(areas.ravel(), of_debris.ravel(), of_halo.ravel())
    for quantity, by_psf in (("the smooth halo", alone), ("the debris, over that halo", over_halo)):
        sky = BlurredSky(photons.exposure, view.redshift, by_psf)
        statistic = sky.forecast(photons.spectrum, photons.flux_per_factor).test_statistic
        table = f"Years on axis for Fermi to see it at 5 sigma, model {photons.model}"
        yield Entry(table, quantity, None, _DISCOVERY / statistic, ("best case",))
