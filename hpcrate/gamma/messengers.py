"""Tells which particles a table of spectra counts, from its labels and from its numbers.

The labels are a comment, the titles and the file's name. The tables of many channels have one
layout for all messengers. But only photons have a line in the channel γγ, and only neutrinos and
positrons take much of a muon's energy.
"""

import re
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.table import Table
from hpcrate.gamma.spectrum import ALL_FLAVOURS, ELECTRON, MUON, NEUTRINOS, PHOTONS, TAU, Neutrinos

POSITRONS, ANTINUCLEI = "positrons", "antiprotons or antinuclei"
HOW_TO_SAY = 'add a first line such as "# messenger: photons" or "# messenger: muon neutrinos"'

_FLAVOURS = {ELECTRON: "e|el|electron", MUON: "mu|muon", TAU: "ta|tau", ALL_FLAVOURS: "all"}
_ANY_FLAVOUR = "|".join(_FLAVOURS.values())
# These name what is counted.
_PLURALS = {
    PHOTONS: "photons|gammas|gamma ?rays",
    NEUTRINOS: "(?:anti)?neutrinos",
    POSITRONS: "positrons",
    ANTINUCLEI: "(?:anti)?(?:protons|deuterons)|antihelium",
}
# These may name a channel instead, as in the photons of numu.txt.
_SHORT_NAMES = {
    PHOTONS: "photon|gamma|ga|γ",
    NEUTRINOS: f"(?:anti)?neutrino|nu ?(?:{_ANY_FLAVOUR})",
    POSITRONS: "positron|electrons",
    ANTINUCLEI: "anti ?(?:p|d|he|proton|deuteron)|pbar",
}
_DECLARATION = re.compile(r"\W*messenger\s*[:=]\s*(.*)", re.I)

# The diagnostic channels, with their titles in PPPC 4 DM ID and in CosmiXs.
DIAGNOSTIC_CHANNELS = {
    "gamma": (r"\[Gamma]", "a"),
    "e": ("e", "e"),
    "mu": (r"\[Mu]", "mu"),
    "tau": (r"\[Tau]", "tau"),
    "quark": ("q", "u"),
    ELECTRON + " neutrino": (r"\[Nu]e", "nue"),
    MUON + " neutrino": (r"\[Nu]\[Mu]", "numu"),
    TAU + " neutrino": (r"\[Nu]\[Tau]", "nutau"),
}
# In GeV. Far above it, electroweak radiation puts every messenger into every channel.
DIAGNOSTIC_MASS = 100.0

# All shares are of the annihilation's energy, 2m. One particle of a pair has half of it.
_ONE_OF_A_PAIR = 0.5
_LEAST_LINE = 0.3  # above x = 1/2; a neutrino line that has oscillated keeps less
# A muon leaves 35% of its energy to ν_μ, and 30% to ν_e. A tau leaves about 35% to ν_τ.
_FROM_A_DECAY = {ELECTRON: 0.15, MUON: 0.175, TAU: 0.175}
# Of the quarks' share over the muons': ν_μ has 0.85 in PPPC. A pion gives half as much to ν_e as
# to ν_μ, which makes it 0.48 for ν_e.
_FLAVOURS_DIVIDE = 0.66
# Between the photons of PPPC and those of another code. The neutrinos of quarks have half the
# photons' share, and are 0.3 dex softer.
_SHARE_TOLERANCE, _DEX_TOLERANCE = 0.25, 0.1

# Quarks and bosons give their photons more energy than any other messenger of PPPC or CosmiXs.
_LEPTONS = ("mu", "tau")
_BRIGHTER = 1.25


@dataclass(frozen=True)
class Messenger:
    """The particles that a table counts."""

    kind: str  # photons, neutrinos, positrons or antinuclei
    neutrinos: Neutrinos | None = None

    def __str__(self) -> str:
        return self.neutrinos.name if self.neutrinos and self.neutrinos.flavour else self.kind

    def refuse_if_charged(self, path: Path | str) -> None:
        if self.kind not in (PHOTONS, NEUTRINOS):
            raise HpcrateError(
                f"{path} holds {self}. Magnetic fields deflect charged cosmic rays, so their flux "
                "does not follow from J; give a table of photons or neutrinos"
            )


def declared_in(table: Table) -> Messenger | None:
    """Return what a comment such as "messenger: muon neutrinos" declares."""
    found = [match[1] for line in table.comments if (match := _DECLARATION.match(line))]
    declared = {_named_in(_words(text), is_certain=True) for text in found}
    if None in declared or len(declared) > 1:
        raise HpcrateError(
            f"{table.path} names no single messenger in {'; '.join(found)[:80]!r}; write "
            '"# messenger: photons", or neutrinos with their flavour: electron, muon, tau or all'
        )
    return next(iter(declared), None)


def named_by(path: Path | str) -> Messenger | None:
    """Return what a file's name says beyond doubt, as those of PPPC and CosmiXs do."""
    words = _words(Path(path).name)
    published = re.search(r"at ?production ?(?:no ?ew )?(\w+(?: \w+)?)", words)
    if published and (messenger := _named_in(published[1], is_certain=True)):
        return messenger
    if re.search(r"\b(?:to|into|channel)\b", words):
        return None
    return _named_in(words, is_certain=False)


def identify_plain(table: Table, titles: list[str]) -> tuple[Messenger, list[str]]:
    """Return what one spectrum holds, which is photons unless it says otherwise, and warnings."""
    if not any(titles):  # A comment of two words that starts with the energy stands for them.
        pairs = (line.split() for line in table.comments if re.match(r"\s*E", line))
        titles = next((pair for pair in pairs if len(pair) == 2), [])
    titled = "; ".join(map(_words, titles))  # apart, or E would be the flavour of "E neutrinos"
    if messenger := declared_in(table) or _named_in(titled, is_certain=False):
        return messenger, []
    if _named_in(titled, is_certain=True) == Messenger(PHOTONS):
        return Messenger(PHOTONS), []
    if re.search(r"\b(?:d?[en] ?)?(?:nu|ν)(?:bar)?\b|\bd[en] ?(?:nu|ν)|neutrino", titled):
        raise HpcrateError(
            f"the titles of {table.path} suggest neutrinos. Are they? To say, {HOW_TO_SAY}"
        )
    if messenger := named_by(table.path):
        return messenger, []
    hint = _named_in(f"{titled} {_words(Path(table.path).name)}", is_certain=True)
    if hint is None or hint.kind == PHOTONS:
        return Messenger(PHOTONS), []
    doubt = (
        f"{table.path} was read as photons, but its labels suggest {hint}. To say, {HOW_TO_SAY}."
    )
    return Messenger(PHOTONS), [doubt]


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", text.lower()))


def _named_in(words: str, is_certain: bool) -> Messenger | None:
    """Return the one messenger that the words name. With ``is_certain``, short names count too."""

    def matches(patterns: dict[str, str]) -> set[str]:
        return {key for key, names in patterns.items() if re.search(rf"\b(?:{names})\b", words)}

    kinds, short = matches(_PLURALS), matches(_SHORT_NAMES)
    if is_certain:
        kinds |= short
    elif kinds and PHOTONS in short:
        kinds.add(PHOTONS)
    if len(kinds) != 1:
        return None
    if (kind := kinds.pop()) != NEUTRINOS:
        return Messenger(kind)
    # Elsewhere in a name, tau or mu may be the channel.
    beside = "(?:neutrinos?(?: of)?|nu) ?(?:{0})|(?:{0})(?: flavou?rs?)? neutrinos?"
    flavours = matches({flavour: beside.format(names) for flavour, names in _FLAVOURS.items()})
    has_antineutrinos = None
    if said := re.search(r"\b(and|with|plus|without|no) anti ?neutrinos", words):
        has_antineutrinos = said[1] not in ("without", "no")
    flavour = flavours.pop() if len(flavours) == 1 else None
    return Messenger(NEUTRINOS, Neutrinos(flavour, has_antineutrinos))


@dataclass(frozen=True)
class EnergyBudget:
    """Where the energy of one channel goes, at one mass."""

    log_x: Floats
    shares: Floats  # of 2m, at each x

    @classmethod
    def from_spectrum(cls, log_x: Floats, per_decade: Floats) -> "EnergyBudget":
        widths = np.gradient(log_x)
        if log_x[-1] >= 0:
            widths[-1] /= 2
        return cls(log_x, per_decade * 10**log_x * widths / 2)

    @property
    def share(self) -> float:
        return float(self.shares.sum())

    @property
    def line_share(self) -> float:
        return float(self.shares[self.log_x > np.log10(0.5)].sum())

    @property
    def mean_log_x(self) -> float:
        return float(self.log_x @ self.shares / self.share)

    def resembles(self, other: "EnergyBudget") -> bool:
        is_as_bright = abs(self.share / other.share - 1) < _SHARE_TOLERANCE
        return is_as_bright and abs(self.mean_log_x - other.mean_log_x) < _DEX_TOLERANCE


def _by_lines(budgets: dict[str, EnergyBudget]) -> Messenger | None:
    shares = {name: budget.line_share for name, budget in budgets.items()}
    lines = {name for name, share in shares.items() if share > _LEAST_LINE} - {"mu", "tau", "quark"}
    if lines in ({"gamma"}, {"e"}):
        return Messenger(PHOTONS if "gamma" in lines else POSITRONS)
    flavours = [name.split()[0] for name in lines if name.endswith("neutrino")]
    if len(flavours) != len(lines) or len(lines) not in (1, 3):
        return None
    # Twice a line that has oscillated looks like a whole one, but its neighbours are not empty.
    others = [share for name, share in shares.items() if "neutrino" in name and name not in lines]
    if max(others, default=0) > 0.1 * _LEAST_LINE:
        return None
    flavour = flavours[0] if len(lines) == 1 else ALL_FLAVOURS
    return _neutrinos(flavour, max(shares[name] for name in lines) / _ONE_OF_A_PAIR)


def _by_decays(budgets: dict[str, EnergyBudget]) -> Messenger | None:
    """Tell the messenger by ratios between the channels, since CosmiXs has no neutrino lines."""
    if not {"e", "mu", "tau", "quark"} <= budgets.keys():
        return None
    e, mu, tau, quark = (budgets[name].share for name in ("e", "mu", "tau", "quark"))
    if e > 2 * max(mu, tau, quark):
        return Messenger(POSITRONS)
    if max(e, mu, tau) < 0.1 * quark:
        return Messenger(ANTINUCLEI)
    if max(e, mu, quark) < 0.2 * tau:
        return _neutrinos(TAU, tau / _FROM_A_DECAY[TAU])
    if max(e, mu) < 0.4 * tau and tau < quark:  # 0.2 of the tau's, in PPPC
        return Messenger(PHOTONS)
    if e >= 0.05 * mu:
        return None
    if mu < 1.3 * tau:  # It is 1.65 for ν_μ, more for ν_e, and 0.95 for the sum of the flavours.
        return Messenger(NEUTRINOS, Neutrinos())
    flavour = MUON if quark > _FLAVOURS_DIVIDE * mu else ELECTRON
    return _neutrinos(flavour, mu / _FROM_A_DECAY[flavour])


def _neutrinos(flavour: str, particles: float) -> Messenger:
    """Tell from ``particles``, which is near 1 or 2, whether antineutrinos are counted too."""
    has_antineutrinos = False if 0.7 < particles < 1.3 else True if 1.5 < particles < 2.5 else None
    return Messenger(NEUTRINOS, Neutrinos(flavour, has_antineutrinos))


def identify(
    table: Table,
    diagnostic: dict[str, EnergyBudget],
    channel: str,
    chosen: EnergyBudget,
    as_photons: EnergyBudget,
) -> tuple[Messenger, list[str]]:
    """Return what the table holds, and warnings.

    ``chosen`` is the table's spectrum of the channel, and ``as_photons`` the built-in one.
    """
    declared, shown = declared_in(table), _by_lines(diagnostic) or _by_decays(diagnostic)
    said = declared or named_by(table.path)
    if shown is None and not declared and chosen.resembles(as_photons):
        shown = Messenger(PHOTONS)
    if said and shown:
        return _reconciled(table, said, shown, is_declared=bool(declared)), []
    if shown and shown.neutrinos and not shown.neutrinos.flavour:
        raise HpcrateError(
            f"{table.path} holds neutrinos of several flavours. Is it their sum at production? "
            'If so, add the first line "# messenger: neutrinos of all flavours"'
        )
    if messenger := said or shown:
        return messenger, []
    if channel not in _LEPTONS and (excess := chosen.share / as_photons.share) > _BRIGHTER:
        doubt = (
            f"{table.path} was read as photons, but they carry {excess:.2g} times the usual "
            f"energy of {channel}. To say what it holds, {HOW_TO_SAY}."
        )
        return Messenger(PHOTONS), [doubt]
    raise HpcrateError(
        f"does {table.path} hold photons or neutrinos? Its name does not say, and its {channel} "
        f"channel is unlike that of photons; give it its published name, or {HOW_TO_SAY}"
    )


def _reconciled(table: Table, said: Messenger, shown: Messenger, is_declared: bool) -> Messenger:
    if said.neutrinos and shown.neutrinos:
        is_mixed = shown.neutrinos.flavour is None
        pairs = list(zip(astuple(said.neutrinos), astuple(shown.neutrinos), strict=True))
        agree = all(None in pair or pair[0] == pair[1] for pair in pairs)
        if agree and not (is_mixed and said.neutrinos.flavour not in (None, ALL_FLAVOURS)):
            merged = (first if first is not None else second for first, second in pairs)
            return Messenger(NEUTRINOS, Neutrinos(*merged))
    elif said.kind == shown.kind:
        return shown
    label, mend = ("comment", "mend the comment") if is_declared else ("name", "rename it")
    raise HpcrateError(
        f"the {label} of {table.path} says {_in_full(said)}, but its numbers are those of "
        f"{_in_full(shown, unknown_flavour='mixed ')}; check which table it is, and {mend}"
    )


def _in_full(messenger: Messenger, unknown_flavour: str = "") -> str:
    if messenger.neutrinos is None:
        return str(messenger)
    antineutrinos = {True: " and antineutrinos", False: " without antineutrinos", None: ""}
    flavour = "" if messenger.neutrinos.flavour else unknown_flavour
    return f"{flavour}{messenger}{antineutrinos[messenger.neutrinos.has_antineutrinos]}"
