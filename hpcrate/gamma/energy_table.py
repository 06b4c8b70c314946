"""A table against energy: which column is which, and its form, such as dN/dx or E² dN/dE."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcrate.base.arrays import Floats
from hpcrate.base.errors import HpcrateError
from hpcrate.files.small_table import read_small_table
from hpcrate.files.table import Column, Quantity, Table, compact, find_column, size_of, stated_unit
from hpcrate.files.titles import plain_text, size_in

_FRACTION = r"x|x?em(?:dm|chi|χ)?"  # x = E / mass
_ENERGY = (
    r"(?:photon|true|mean)?(?:e|en|energ(?:y|ies|ie|ia))"
    r"(?:g|gam|ph|photon|kin|ref|true|ctr|cent(?:er|re)|mid)?"
)
_LOGARITHM = r"log10|lg|ln|log"
# An unknown title passes in its usual place, unless it hints at another quantity.
_OTHER_QUANTITY = re.compile(
    r"log|^ln|^lg|(?<!col)(?<!column)(?<!field)\d\d|sigma|fwhm|diam|accept|expos|err|freq|wavel"
    r"|sed$|nufnu|cumul|integr|bin|count|^n$|^ne$|^e2|^e?m(?:in|ax)|^elo|^ehi"
)

# These are sought in a title's words, so that the x of "flux dN/dE" is not taken for x = E / mass.
_DERIVATIVE = (
    r"d ?(?:n|phi|φ|f|i) ?d ?(?P<log>log ?10|lg|ln|log)? ?(?P<by>[ex])(?: ?d ?(?:omega|ω))?"
)
_WEIGHT = re.compile(r"\b(?P<weight>[ex]) ?(?P<square>2|squared?)? ?(?:x|times)? ?$")
_FACTOR = re.compile(
    r"\b(?:times|x)?(?:[ex]|m(?:dm|chi|χ)?)+\d?\b|\b(?:sqrt|log|ln|lg|(?:std|rel|abs)?err|unc)"
    r"|\b(?:energy|mass) ?(?:squared?|times)? ?$"
)
_FLUX = r"(?:diff(?:erential)?|iso(?:tropic)?)?(?:flux|intensity|background|spectrum)"
FORM_TITLES = (
    r"(?:log10|lg|ln|log)?(?!.*(?:err|unc))"
    rf"(?:[a-z]*.{{0,3}}{_DERIVATIVE}.{{0,3}}|(?:e2)?{_FLUX}|sed)"
)
_OTHER_FORM = re.compile(
    r"dN\W*d\W*(?:l[ong]|x)|\b[Ex] ?(?:\^|\*\*)?2\W*(?:d|flux|int)|\bE\W+E[ *]+dN|\bSED\b", re.I
)


def energy_in(unit: str) -> Quantity:
    titles = rf"(?:{_LOGARITHM})?(?:{_ENERGY}|{_FRACTION})"
    return Quantity("the energy", unit, titles, r"\benerg|(?<![a-z/])e(?![a-z\d^*])")


@dataclass(frozen=True)
class EnergyTable:
    source: Table
    columns: dict[Quantity, Column]  # the energy first

    @classmethod
    def read(
        cls, path: Path | Table, quantities: list[Quantity], wanted: str, spare_columns: int = 0
    ) -> "EnergyTable":
        """Find the quantities' columns. Without titles, ``spare_columns`` may follow them."""

        def is_known(title: str) -> bool:
            is_other = title.isalpha() and _OTHER_QUANTITY.search(compact(title))
            return bool(is_other) or any(quantity.is_named_by(title) for quantity in quantities)

        table = path if isinstance(path, Table) else read_small_table(path, wanted, is_known)
        if re.fullmatch("m?DM", table.columns[0].title):
            raise HpcrateError(f"{path} has the spectra of many channels; choose with --channel")
        found = [find_column(table, quantity) for quantity in quantities]
        if not all(found):
            _check_order(table, quantities, found, wanted, spare_columns)
        elif found[0] is table.columns[-1] and " in " in table.columns[-1].title:
            _refuse_remark(table, wanted)
        columns = [column or table.columns[place] for place, column in enumerate(found)]
        return cls(table, dict(zip(quantities, columns, strict=True)))

    @property
    def energy(self) -> Quantity:
        return next(iter(self.columns))

    @property
    def energy_unit(self) -> float:
        """Return the unit of the energies, in GeV."""
        unit = self.unit(self.energy) or self.energy.unit
        return size_of(self.source, self.columns[self.energy], unit, "GeV")

    def unit(self, quantity: Quantity) -> str:
        return stated_unit(self.source, self.columns[quantity], quantity, list(self.columns))

    def size(self, quantity: Quantity) -> float:
        unit = self.unit(quantity) or quantity.unit
        return size_of(self.source, self.columns[quantity], unit, quantity.unit)

    def lacks_unit(self, quantity: Quantity) -> HpcrateError:
        return HpcrateError(
            f"{self.source.path} states other units than the usual ones, but none for "
            f"{quantity.label}; put it in brackets in that column's title"
        )

    def values(self, quantity: Quantity) -> Floats:
        """Return a column in its own unit. It holds the logarithms if its title says so."""
        column = self.columns[quantity]
        values = self.source.numbers(column)
        if logarithm := re.match(_LOGARITHM, compact(column.name)):
            if logarithm[0] == "log":
                raise unknown_base(self.source, column)
            with np.errstate(over="ignore"):
                values = np.exp(values) if logarithm[0] == "ln" else 10**values
        is_good = (values > 0 if quantity == self.energy else values >= 0) & (values < np.inf)
        if not is_good.all():
            row = int(np.argmin(is_good))
            raise HpcrateError(
                f"{self.source.place(row)} has {column.cells[row]!r} for {quantity.label}; give a "
                "positive number, or remove the row"
            )
        return values

    @property
    def holds_fractions(self) -> bool:
        """Say whether the energies are given as x = E / mass."""
        column = self.columns[self.energy]
        name = re.sub(f"^(?:{_LOGARITHM})", "", compact(column.name))
        if self._names[:2] == ["x", "y"] and self.values(self.energy).max() > 1:
            return False  # the axes of a plot
        if name == "x" and re.search("ev", column.unit, re.I):
            return False
        return bool(re.fullmatch(_FRACTION, name) or re.fullmatch(r"E ?/ ?[mM]\w*", column.unit))

    @property
    def _names(self) -> list[str]:
        return [compact(column.name) for column in self.columns.values()]

    def energies(self, mass: float | None = None) -> Floats:
        """Return the energies in GeV. With a ``mass``, they may be given as x = E / mass."""
        path, column = self.source.path, self.columns[self.energy]
        values = self.values(self.energy)
        if len(values) < 2 or len(np.unique(values)) < len(values):
            raise HpcrateError(f"{path} has one row, or one energy twice; give two or more, once")
        if not self.holds_fractions:
            return values * self.energy_unit
        if mass is None or self._names[1] == "y" or values.max() > 1.5:
            raise HpcrateError(
                f"{path}: {self.source.label(column)} may hold energies or x = E / mass; title the "
                "columns as in: E[GeV] dN/dE[1/GeV], or: x dN/dx, with x up to 1"
            )
        return values * mass


def unknown_base(table: Table, column: Column) -> HpcrateError:
    return HpcrateError(
        f"{table.path}: the logarithm in {table.label(column)} may be natural or to the base 10; "
        "write ln or log10 in the title"
    )


def _refuse_remark(table: Table, wanted: str) -> None:
    """Refuse "dN/dE, energy in GeV" over rows without commas: it need not give their order."""
    if table.line_numbers and table.dialect.separator != "," and len(table.columns) == 2:
        raise HpcrateError(f"{table.path} may have its energies first or last; give {wanted}")


def _check_order(
    table: Table, quantities: list[Quantity], found: list[Column | None], wanted: str, spare: int
) -> None:
    """Refuse a table whose unnamed columns may not be in their usual places."""
    titles = ", ".join(column.title for column in table.columns if column.title)
    if not 0 <= len(table.columns) - len(quantities) <= spare:
        listed = f" ({titles[:200]})" if titles else ""
        raise HpcrateError(f"{table.path} has {len(table.columns)} columns{listed}; give {wanted}")
    for quantity, named, column in zip(quantities, found, table.columns, strict=False):
        if named is not column and (named or _OTHER_QUANTITY.search(compact(column.name))):
            raise HpcrateError(
                f"{table.path} has the columns {titles}, and {table.label(column)} is not known as "
                f"{quantity.label}; give {wanted}"
            )
    for comment in [] if found[0] else table.comments:
        if re.search(r"\b(?:log_?(?:10)?|ln)\W*(?:of (?:the )?)?(?:E\b|[Ee]nerg|x\b)", comment):
            raise HpcrateError(
                f"{table.path} has no title for its energies, and a comment on their logarithm: "
                f"{comment.strip()[:80]!r}; title them E or log10(E)"
            )
    for comment in [] if any(found) or len(quantities) < 3 else table.comments:
        named_at = [re.search(quantity.subjects, comment, re.I) for quantity in quantities]
        starts = [match.start() for match in named_at if match]
        if len(starts) == len(quantities) and starts != sorted(starts):
            raise HpcrateError(
                f"{table.path} has no titles, and a comment that lists its columns in another "
                f"order: {comment.strip()[:80]!r}; title {wanted}"
            )


@dataclass(frozen=True)
class Form:
    """A column holds E^power dN/dE, over some power of the mass, in a unit of this ``size``."""

    power: int
    mass_power: int
    size: float
    unit_power: int  # that of the energy in a unit that is not stated, and so not in ``size``
    name: str

    def factors(self, energies: Floats, mass: float | None) -> Floats:
        """Return what turns the column into dN/dE, with E in GeV."""
        return self.size * (mass or 1) ** self.mass_power / energies**self.power


def form_of(table: EnergyTable, quantity: Quantity, other_units: str) -> Form:
    """Tell the form from the title and the unit. ``other_units`` are those beside the energy."""
    source, column, unit = table.source, table.columns[quantity], table.unit(quantity)
    name = re.sub(r"^(?:log ?10|lg|ln) ?", "", _words(column.name))
    power, mass_power, size, has_factor, form_name = 0, 0, 1.0, False, "dN/dE"
    if titled := re.search(_DERIVATIVE, name):
        before, after = name[: titled.start()], name[titled.end() :]
        weighted = _WEIGHT.search(before)
        weight = (2 if weighted["square"] else 1) if weighted else 0
        has_factor = _has_factor(_WEIGHT.sub("", before), after)
        form_name = _name_of(weighted, titled)
        power = weight + bool(titled["log"])
        mass_power = weight * bool(weighted and weighted["weight"] == "x")
        mass_power -= titled["by"] == "x" and not titled["log"]
        base = titled["log"]
        if base == "log" and not compact(table.columns[table.energy].name).startswith("log10"):
            raise unknown_base(source, column)
        size = 1.0 if base in (None, "ln") else 1 / math.log(10)
    elif re.match(r"e ?(?:2|squared?)|sed$", name):
        power, form_name = 2, "E^2 dN/dE"
    elif unit and size_in(unit, f"GeV {other_units}".strip()) and other_units:
        power, form_name = 2, "E^2 dN/dE"  # an intensity of energy
    elif not unit:
        _check_comments(table, quantity)
    if (mass_power and other_units) or has_factor:
        raise HpcrateError(
            f"{source.path}: {source.label(column)} cannot be turned into {quantity.label}; give "
            f"that, in {quantity.unit}"
        )
    dimension = power - 1 - mass_power
    if not unit:
        return Form(power, mass_power, size, dimension, form_name)
    ours = f"{f'GeV{dimension}' if dimension else ''} {other_units}".strip()
    is_suffix = not (column.declared_unit or column.title.endswith(("]", ")"))) and column.unit
    if is_suffix and dimension == -1 and not other_units and size_in(unit, "GeV"):
        unit = f"1/{unit}"  # dNdE_GeV
    return Form(power, mass_power, size * size_of(source, column, unit, ours), 0, form_name)


def _words(name: str) -> str:
    """Return the words of a title in lower case, with one space between them."""
    return " ".join(re.sub(r"[\W_]|gamma|γ", " ", name.lower()).split())


def _has_factor(before: str, after: str) -> bool:
    """Tell E³ dN/dE or m dN/dE from a title with plain words, such as photon dN/dE."""
    return bool(re.search(r"\d", before) or _FACTOR.search(before) or _FACTOR.search(after))


def _name_of(weighted: re.Match[str] | None, derivative: re.Match[str]) -> str:
    weight = f"{weighted['weight']}{'^2' if weighted['square'] else ''} " if weighted else ""
    logarithm = {None: "", "ln": "ln"}.get(derivative["log"], "log10")
    return f"{weight}dN/d{logarithm}{derivative['by']}".replace("e", "E")


def _check_comments(table: EnergyTable, quantity: Quantity) -> None:
    for comment in table.source.comments:
        if _OTHER_FORM.search(plain_text(comment)):
            raise HpcrateError(
                f"{table.source.path} has no title for {quantity.label}, and a comment that names "
                f"another form: {comment.strip()[:80]!r}; give each column a title without "
                "spaces, as in: E[GeV] E^2*dN/dE[GeV]"
            )
