"""The density profiles of smooth and of fitted haloes, as functions of x = r / scale radius."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrate.base.arrays import Floats

NFW_RMAX = 2.163  # where an NFW halo's circular velocity peaks, in scale radii

_LEAST_EXPONENT = math.log(1e-100)  # of an exponential cut-off, which keeps ratios to it finite


@dataclass(frozen=True)
class Profile:
    """One shape of a family. Only some families have a parameter, which is named below."""

    family: str
    parameter: float | None = None

    @property
    def parameter_name(self) -> str | None:
        return None if self.parameter is None else "core" if self.family == "cored" else "slope"

    @property
    def inner_slope(self) -> float:
        """Return γ of ρ ∝ r^−γ at the very centre."""
        if self.family in ("gnfw", "dehnen"):
            return self._parameter
        return 1.0 if self.family in ("nfw", "stripped") else 0.0

    @property
    def isothermal_radius(self) -> float:
        """Return the x at which ρ falls as r⁻², which any family's fit puts in about one place."""
        match self.family:
            case "gnfw":
                return max(2 - self._parameter, 0.1)
            case "dehnen":
                return max(2 - self._parameter, 0.1) / 2
            case "burkert":
                return 1.521
            case "plummer":
                return math.sqrt(2 / 3)
        return 1.0

    def density(self, x: Floats) -> Floats:
        """Return the density over the scale density."""
        match self.family:
            case "nfw":
                return 1 / (x * (1 + x) ** 2)
            case "gnfw":
                return 1 / (x**self._parameter * (1 + x) ** (3 - self._parameter))
            case "dehnen":  # Dehnen (1993); Hernquist's has a slope of 1
                return 1 / (x**self._parameter * (1 + x) ** (4 - self._parameter))
            case "einasto":
                exponent = 2 / self._parameter * (1 - x**self._parameter)
                return np.exp(np.maximum(exponent, _LEAST_EXPONENT))
            case "burkert":
                return 1 / ((1 + x) * (1 + x * x))
            case "plummer":
                return (1 + x * x) ** -2.5
            case "cored":  # NFW with a core, as self-interactions make one
                return 1 / (np.cbrt(x**3 + self._parameter**3) * (1 + x) ** 2)
            case "stripped":  # the cusp that tides leave of a satellite
                return np.exp(np.maximum(-x, _LEAST_EXPONENT)) / x
        raise ValueError(f"there is no family {self.family}")

    @property
    def _parameter(self) -> float:
        assert self.parameter is not None
        return self.parameter
