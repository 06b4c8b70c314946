"""The options of ``hpcrate extragalactic``, and the clumping factor and intensity that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Self

from pydantic import model_validator

from hpcrate.base import fields
from hpcrate.base.errors import HpcrateError
from hpcrate.base.fields import between, option
from hpcrate.base.reporting import Reporter
from hpcrate.emissions.options import SurvivingShare
from hpcrate.extragalactic.boxes import BoxHaloes, read_boxes
from hpcrate.extragalactic.clumping import MINIMUM_MASSES, Clumping, join, redshifts_for, sum_haloes
from hpcrate.extragalactic.intensity import Intensity, no_depth, starlight_depth, sum_intensity
from hpcrate.files.text import listed
from hpcrate.gamma.channels import CHANNELS
from hpcrate.gamma.options import ChannelName
from hpcrate.gamma.spectrum import Spectrum
from hpcrate.gamma.user_tables import check_yield, load_spectrum
from hpcrate.gamma.wimps import THERMAL
from hpcrate.physics.subhalo_models import USUAL_MINIMUM_MASS, prompt_cusp_rate_per_mass

_FAR_FROM_THE_MODEL = 3  # a factor; other concentrations alone move the model by 2


class ExtragalacticSettings(fields.Settings):
    wimp_mass: fields.Energy = option(..., "mass of the particle, in GeV", "M")
    channel: ChannelName | None = option(None, f"its channel: {', '.join(CHANNELS)}", "NAME")
    spectrum: fields.FilePath | None = option(
        None, "or its table of E in GeV and dN/dE; with --channel, that of PPPC or CosmiXs", "FILE"
    )
    cross_section: fields.CrossSection | None = option(
        None, "its <sigma v>, in cm3/s (default with --channel: thermal)", "SV"
    )
    minimum_mass: Annotated[fields.Mass, between(*MINIMUM_MASSES, "Msun")] = option(
        USUAL_MINIMUM_MASS, "of the smallest haloes, in Msun", "M"
    )
    prompt_cusps: SurvivingShare | None = option(
        None, "add prompt cusps, of which this share survives", "F"
    )

    @model_validator(mode="after")
    def _has_spectrum(self) -> Self:
        if not (self.channel or self.spectrum):
            raise HpcrateError("--wimp-mass needs --channel or --spectrum too")
        if not (self.channel or self.cross_section):
            raise HpcrateError("--spectrum needs --cross-section too, or --channel")
        return self


@dataclass(frozen=True)
class Limit:
    """The cross-section above which the intensity exceeds the measured background somewhere."""

    cross_section: float  # cm³/s
    energy: float  # GeV


@dataclass(frozen=True)
class ExtragalacticSignal:
    settings: ExtragalacticSettings
    spectrum: Spectrum
    cross_section: float
    boxes: list[BoxHaloes]
    clumping: Clumping
    intensity: Intensity
    limit: Limit | None  # None for neutrinos, or if no photon arrives in the measured band


def find_signal(
    folders: Sequence[Path], settings: ExtragalacticSettings, reporter: Reporter
) -> ExtragalacticSignal:
    if missing := [name for name in ("colossus", "ebltable") if find_spec(name) is None]:
        raise HpcrateError(
            f"this command needs {listed(missing)}; install the extra hpcrate[extragalactic], "
            'with pip install ".[extragalactic]" in a clone'
        )
    spectrum, cross_section = _spectrum(settings, reporter), settings.cross_section or THERMAL
    boxes = read_boxes(folders, settings.minimum_mass, reporter)
    model = sum_haloes(redshifts_for(boxes), settings.minimum_mass)
    cusps = prompt_cusp_rate_per_mass(settings.prompt_cusps or 0, settings.wimp_mass)
    clumping = join(model, boxes, cusps)
    _check_ratios(boxes, clumping, reporter)
    depth = no_depth if spectrum.neutrinos else starlight_depth
    intensity = sum_intensity(
        spectrum, settings.wimp_mass, cross_section, model.redshifts, clumping.total, depth
    )
    nearest = None if spectrum.neutrinos else intensity.nearest_to_background()
    limit = Limit(cross_section / nearest[0], nearest[1]) if nearest else None
    return ExtragalacticSignal(settings, spectrum, cross_section, boxes, clumping, intensity, limit)


def _spectrum(settings: ExtragalacticSettings, reporter: Reporter) -> Spectrum:
    spectrum = load_spectrum(settings.wimp_mass, settings.channel, settings.spectrum)
    check_yield(spectrum, spectrum.channel, settings.spectrum)
    if spectrum.reading:
        reporter.say(spectrum.reading)
    for warning in spectrum.warnings:
        reporter.warn(warning)
    return spectrum


def _check_ratios(boxes: list[BoxHaloes], clumping: Clumping, reporter: Reporter) -> None:
    for box, ratio in zip(boxes, clumping.ratios, strict=True):
        if max(ratio, 1 / ratio) > _FAR_FROM_THE_MODEL:
            reporter.warn(
                f"The haloes of {box.folder} give {ratio:.2g} times the model's clumping factor. "
                "Check that its list is complete, and that the box is a fair sample."
            )
