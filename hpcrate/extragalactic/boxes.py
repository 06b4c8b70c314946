"""Reads the clumping factor of a box's resolved field haloes from the result of a run.

The model has no subhaloes, so a box gives only its field haloes' own rates. Their sum, over the
rate that the same particles would have if spread evenly, does not depend on whether those carry
the baryons' mass too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.terms.unresolved import CUT_PARTICLES
from hpcrate.extragalactic.intensity import LAST_REDSHIFT
from hpcrate.files.opening import damaged
from hpcrate.haloes.fitting.status import UNDERRESOLVED
from hpcrate.physics.cosmology import PLANCK_2018, Cosmology
from hpcrate.results.migration import todays_statuses
from hpcrate.results.names import CLUMPS, SUMMARY
from hpcrate.results.stored import Batch, as_numbers, map_batches, read_summary
from hpcrate.snapshots.header_checks import has_mean_density

_FEWEST_HALOES = 10  # Fewer leave the band to chance.
_SAME_REDSHIFT = 1e-3
_OTHER_COSMOLOGY = 0.05  # the relative difference in Ω_m or h that earns a warning


@dataclass(frozen=True)
class BoxHaloes:
    """The field haloes of one box, in the band of M200 for which they stand in for the model."""

    folder: Path
    redshift: float
    lightest: float
    heaviest: float
    haloes: int
    clumping: float
    underresolved_share: float  # of that
    subhalo_clumping: float  # of their resolved subhaloes, which no total includes


def read_boxes(folders: Sequence[Path], minimum_mass: float, reporter: Reporter) -> list[BoxHaloes]:
    """Return the boxes in the order of their redshifts."""
    boxes = [_read_box(folder, minimum_mass, reporter) for folder in folders]
    boxes.sort(key=lambda box: box.redshift)
    for one, other in pairwise(boxes):
        if other.redshift - one.redshift < _SAME_REDSHIFT:
            raise HpcrateError(
                f"{one.folder} and {other.folder} are both at z = {one.redshift:.3g}; keep one"
            )
    return boxes


def _read_box(folder: Path, minimum_mass: float, reporter: Reporter) -> BoxHaloes:
    summary = read_summary(folder)
    try:
        if fault := _fault(summary):
            raise HpcrateError(f"{folder} {fault}")
        for doubt in _doubts(summary):
            reporter.warn(f"{folder} {doubt}")
        snapshot, listed = summary["snapshot"], summary["completed"]["clump_count"]
        uniform_rate = snapshot["mass"] ** 2 / math.prod(snapshot["period"])
        # The column m200 counts all the matter, so the cut must too.
        cut = (
            CUT_PARTICLES * snapshot["mass"] / snapshot["particles"] / summary["box"]["dark_share"]
        )
        redshift = max(1 / snapshot["scale_factor"] - 1, 0.0)
    except HpcrateError:
        raise
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError):
        raise damaged(folder / SUMMARY, "is not the summary of a run") from None

    masses, rates, subhalo_rates, coarse_rates = _read_field_haloes(folder / CLUMPS, listed)
    # A catalogue may end above the cut.
    lightest = max(cut, minimum_mass, masses.min(initial=np.inf))
    in_band = masses >= lightest
    if (count := np.count_nonzero(in_band)) < _FEWEST_HALOES:
        raise HpcrateError(
            f"{folder} has {count} field haloes above {max(cut, minimum_mass):.2g} Msun, which is "
            f"too few to stand in for the model; leave it out, or give one with {_FEWEST_HALOES}"
        )
    rate = float(rates[in_band].sum())
    return BoxHaloes(
        folder=folder,
        redshift=redshift,
        lightest=float(lightest),
        heaviest=float(masses.max()),
        haloes=int(count),
        clumping=rate / uniform_rate,
        underresolved_share=float(coarse_rates[in_band].sum()) / rate,
        subhalo_clumping=float(np.nansum(subhalo_rates[in_band])) / uniform_rate,
    )


def _read_field_haloes(path: Path, listed: int) -> Floats:
    """Return their M200, their own rates, their subhaloes' rates, and the underresolved ones."""

    def columns(batch: Batch) -> Floats:
        masses, rates, subhalo_rates = (
            as_numbers(batch[title]) for title in ("m200", "rate", "subhalo_rate")
        )
        masses[np.array(batch["parent"]) != ""] = np.nan
        is_coarse = todays_statuses(np.array(batch["status"])) == UNDERRESOLVED
        return np.array([masses, rates, subhalo_rates, np.where(is_coarse, rates, 0)])

    table = np.hstack([np.empty((4, 0)), *(map_batches(path, columns) if listed else ())])
    if table.shape[1] != listed:
        raise damaged(path, f"has {table.shape[1]:,} rows, where its run listed {listed:,}")
    field = table[:, table[0] > 0]
    if not (np.isfinite(field[:2]).all() and (field[1] > 0).all()):
        raise damaged(path, "has a field halo without a mass or a rate")
    return field


def _fault(summary: dict[str, Any]) -> str | None:
    """Say why a result is no fair sample of the universe's haloes, and how to mend that."""
    snapshot, completed, box = summary["snapshot"], summary.get("completed"), summary.get("box")
    if snapshot["period"] is None:
        return "is not of a periodic box; give the result of a whole cosmological box"
    if summary.get("host"):
        return "is of one halo; run the box again without --fit-halo, --group and --radius"
    if not completed or completed.get("clump_count") is None:
        return "lists no haloes; run the box again without --as-simulated"
    if not completed.get("clumping"):
        return "is of a part of its box; run a whole box, without --radius and --region"
    if "box" not in summary:
        return "is from an earlier release, which recorded too little; run the box again"
    if box is None:
        return "is not of a cosmological run with units; see how hpcrate info reads its snapshot"
    if box["is_zoom"]:
        return "is of a zoom run, or mixes kinds of particle; give a box of one resolution"
    if box["is_thinned"]:
        return "is of a random sample of the particles; run the full snapshot"
    if not -_SAME_REDSHIFT < (redshift := 1 / snapshot["scale_factor"] - 1) <= LAST_REDSHIFT:
        return (
            f"is at z = {redshift:.4g}, and the signal is from 0 to {LAST_REDSHIFT}; leave it out"
        )
    cosmology = Cosmology(box["hubble"], box["omega_matter"], 1 - box["omega_matter"])
    density = snapshot["mass"] / box["dark_share"] / math.prod(snapshot["period"])
    if not has_mean_density(ratio := density / cosmology.mean_density(snapshot["scale_factor"])):
        return (
            f"has {ratio:.3g} times the mean density of its cosmology; run all the dark matter of "
            "the box, and check its units"
        )
    return None


def _doubts(summary: dict[str, Any]) -> list[str]:
    box, doubts = summary["box"], []
    ratios = box["omega_matter"] / PLANCK_2018.matter, box["hubble"] / PLANCK_2018.hubble
    if max(abs(ratio - 1) for ratio in ratios) > _OTHER_COSMOLOGY:
        doubts.append(
            f"has Omega_m = {box['omega_matter']:.3g} and h = {box['hubble']:.3g}. Its clumping "
            "factor is used as it is, but all else is in the cosmology of Planck 2018."
        )
    if box["has_baryons"]:
        doubts.append("is of a run with gas or stars, but the model's haloes have no baryons.")
    return doubts
