"""The tables, summary and figure of ``hpcrate extragalactic``."""

from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcrate import __version__
from hpcrate.base.arrays import Floats
from hpcrate.base.reporting import Reporter
from hpcrate.extragalactic.intensity import LAST_REDSHIFT, MEASURED_BAND, isotropic_background
from hpcrate.extragalactic.signal import ExtragalacticSettings, ExtragalacticSignal, find_signal
from hpcrate.files.folder import result_folder
from hpcrate.files.ownership import ResultKind
from hpcrate.files.text import csv_text, write_text
from hpcrate.gamma.spectrum import THRESHOLD
from hpcrate.parallel.world import World

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
_INDEX, _FIGURE = "extragalactic.json", "extragalactic.png"
_INTENSITY, _CLUMPING = "intensity.csv", "clumping.csv"
_TITLES = {
    _INTENSITY: ("energy_gev", "intensity", "unabsorbed"),
    _CLUMPING: ("redshift", "total", "simulated", "modelled"),
}
_KIND = ResultKind(_INDEX, (*_TITLES, _FIGURE))

_DECADES_SHOWN = 3  # below the peak of the intensity


def publish_signal(
    folders: Sequence[Path],
    settings: ExtragalacticSettings,
    output: Path,
    overwrite: bool,
    reporter: Reporter,
) -> ExtragalacticSignal:
    """Work out the signal, and write its files to ``output``."""
    inputs = [settings.spectrum] if settings.spectrum else []
    with result_folder(World(), output, _KIND, overwrite, inputs) as staging:
        signal = find_signal(folders, settings, reporter)
        light, zeta = signal.intensity, signal.clumping
        _write(staging / _INTENSITY, light.energies, light.absorbed, light.unabsorbed)
        _write(staging / _CLUMPING, zeta.redshifts, zeta.total, zeta.simulated, zeta.modelled)
        _draw_signal(staging / _FIGURE, signal)
        _KIND.write_index(staging, _summary(signal, reporter.warnings))
    return signal


def _write(path: Path, *columns: Floats) -> None:
    rows = [[float(f"{value:.7g}") for value in row] for row in np.column_stack(columns)]
    write_text(path, csv_text(_TITLES[path.name], rows))


def _summary(signal: ExtragalacticSignal, warnings: list[str]) -> dict[str, Any]:
    clumping, neutrinos = signal.clumping, signal.spectrum.neutrinos
    return {
        "format_version": FORMAT_VERSION,
        "clumping_today": {
            "total": clumping.total[0],
            "simulated": clumping.simulated[0],
            "modelled": clumping.modelled[0],
            "prompt_cusps": clumping.prompt_cusps[0],
        },
        "intensity": {
            "unit": "1 / (cm2 s sr)",
            "value": signal.intensity.above_threshold,
            "messenger": signal.spectrum.messenger,
            "neutrinos": neutrinos and neutrinos.as_json(),
            "above_gev": THRESHOLD,
            "last_redshift": LAST_REDSHIFT,
        },
        "cross_section": signal.cross_section,
        "exceeds_background": signal.limit and asdict(signal.limit),
        "boxes": [
            asdict(box) | {"folder": str(box.folder.absolute()), "ratio_to_model": ratio}
            for box, ratio in zip(signal.boxes, clumping.ratios, strict=True)
        ],
        "warnings": warnings,
        "settings": signal.settings.model_dump(mode="json", exclude_none=True),
        "versions": {
            "hpcrate": __version__,
            **{package: version(package) for package in ("colossus", "ebltable")},
        },
    }


def _draw_signal(path: Path, signal: ExtragalacticSignal) -> None:
    from hpcrate.files.plotting import panels, save_png  # Matplotlib is slow to import.

    settings = signal.settings
    channel = f" to {settings.channel}" if settings.channel else ""
    title = f"{settings.wimp_mass:g} GeV{channel}, ⟨σv⟩ = {signal.cross_section:.3g} cm³/s"
    figure, (left, right) = panels(2, f"The extragalactic signal: {title}")
    _draw_clumping(left, signal)
    _draw_intensity(right, signal)
    save_png(figure, path, dpi=120)


def _draw_clumping(axes: "Axes", signal: ExtragalacticSignal) -> None:
    clumping, boxes = signal.clumping, signal.boxes
    redshifts = clumping.redshifts
    axes.semilogy(redshifts, clumping.total, color="k", label="total")
    if boxes or clumping.prompt_cusps.any():
        axes.plot(redshifts, clumping.modelled_haloes, "C0--", label="modelled haloes")
    if clumping.prompt_cusps.any():
        axes.plot(redshifts, clumping.prompt_cusps, "C2:", label="prompt cusps")
    if boxes:
        is_covered = clumping.simulated > 0
        axes.plot(redshifts[is_covered], clumping.simulated[is_covered], "C1")
        points = [box.redshift for box in boxes], [box.clumping for box in boxes]
        axes.plot(*points, "C1o", label="simulated haloes")
    axes.set(xlabel="redshift", ylabel="clumping factor ζ = ⟨ρ²⟩ / ⟨ρ⟩²")
    axes.legend(fontsize="small")


def _draw_intensity(axes: "Axes", signal: ExtragalacticSignal) -> None:
    intensity, limit = signal.intensity, signal.limit
    energies = intensity.energies
    absorbed, unabsorbed = energies**2 * intensity.absorbed, energies**2 * intensity.unabsorbed
    peaks, neutrinos = [unabsorbed.max()], signal.spectrum.neutrinos
    axes.plot(energies, absorbed, color="k", label=neutrinos.name if neutrinos else "dark matter")
    if not neutrinos:
        axes.plot(energies, unabsorbed, "C0--", linewidth=1, label="without absorption")
        band = np.geomspace(*MEASURED_BAND, 100)
        measured = band**2 * isotropic_background(band)
        axes.plot(band, measured, "C3", label="Fermi LAT, fitted by\nAckermann et al. (2015)")
        peaks.append(measured.max())
    if limit:
        scaled = absorbed * limit.cross_section / signal.cross_section
        axes.plot(energies, scaled, ":", color="0.4", label=f"at {limit.cross_section:.2g} cm³/s")
    axes.set(xscale="log", yscale="log", ylim=(min(peaks) / 10**_DECADES_SHOWN, 3 * max(peaks)))
    axes.set(xlabel="observed energy E (GeV)", ylabel="E² I (GeV cm⁻² s⁻¹ sr⁻¹)")
    axes.legend(fontsize="small")
