"""Finds units in the titles and comments of a table, spelt as people spell them."""

import re
import unicodedata

from hpcrate.base.units import unit_size

BRACKETS = r"(?:\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\((?:[^()]|\([^()]*\))*\))"  # up to two deep
_SPELLINGS = {
    r"(?:ph|photons?|cts|counts?|annihilations?|ann|events?|physical|proper)": "",
    r"per": "/",
    r"inv(?:erse)?": "1/",
    r"deg(?:ree)?s?": "deg",
    r"arc ?min(?:ute)?s?": "arcmin",
    r"arc ?sec(?:ond)?s?": "arcsec",
    r"rad(?:ian)?s?": "rad",
    r"ster(?:adians?)?": "sr",
    r"sec(?:onds?)?": "s",
    r"ergs?": "erg",
    **{name: name for name in ("cm", "km", "m", "s", "sr", "mrad")},  # in capitals
    r"km ?/?s(?! ?\^?-)|kmps": "km/s",
    r"p?kpc|kiloparsecs?": "kpc",
    r"p?mpc|megaparsecs?": "Mpc",  # nobody means milliparsecs, or milli-electronvolts
    r"pc|parsecs?": "pc",
    r"sq(?:uare)?\.? ?m(?:et(?:er|re)s?)?": "m2",
    r"sq(?:uare)?\.? ?(?:cm|centimet(?:er|re)s?)": "cm2",
    **{f"{prefix}ev": f"{prefix}eV" for prefix in ("", "k", "M", "G", "T", "P")},
}
_POWER = r"(?:(?:\^|\*\*)?[-+]?\d)?"
# A unit that no ordinary word can be mistaken for, and those that count only beside one.
_SURE = (
    r"(?:[kmgtp]?ev|ergs?|deg(?:ree)?s?|arc ?(?:min(?:ute)?|sec(?:ond)?)s?|m?rad(?:ian)?s?|sr"
    r"|[cph]?[km]?pch?|(?:kilo|mega)?parsecs?|[ck]?m[ _]?/[ _]?s|km_?p?s|[ck]m|m(?=(?:\^|\*\*)?-?2)"
    rf"|sq(?:uare)?\.?[ _]?(?:c|centi)?m(?:et(?:er|re)s?)?|°){_POWER}(?![a-z\d])"
)
_BESIDE = rf"(?:ph|photons?|s|sec|h|yr|per|inv|comoving|physical){_POWER}(?![a-z])"
_JOIN = r"[\s_*./()]+"
_FACTOR = r"(?:1\s*/[\s(]*|/\s*|10\^-?\d+\s+|1e[-+]?\d+\s+)?"
_UNIT = re.compile(
    rf"{_FACTOR}(?<![a-z])(?:{_BESIDE}{_JOIN})*{_SURE}(?:{_JOIN}(?:{_SURE}|{_BESIDE}))*", re.I
)
_LAST_BRACKETS = re.compile(rf"(.*?)\s*({BRACKETS})")
_TAKES_AN_ARGUMENT = re.compile(r"(?:log_?(?:10)?|ln|lg|/d)$", re.I)
_NO_UNIT = re.compile(
    r"[-–—1#=]*|none|n/a|dimensionless|unitless|double|float|real|(?-i:[NS])", re.I
)


def plain_text(text: str) -> str:
    """Return text without the marks of LaTeX, and with ASCII for superscripts and signs."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"\\(?:mathrm|rm|text)\b|\\,", " ", text).replace("^\\circ", "°")
    return re.sub(r"[·×⋅]", " ", re.sub(r"[${}\\]", "", text)).strip()


def split_title(title: str) -> tuple[str, str]:
    """Return the name and the unit in a title such as E[MeV], E_GeV or log10(E/TeV)."""
    title = re.sub(r"\b([kKMGT]e) V\b", r"\1V", plain_text(title))  # as title case splits it
    if bracketed := _LAST_BRACKETS.fullmatch(title):
        name, inside = bracketed[1], bracketed[2][1:-1].strip()
        is_remark = not _UNIT.search(inside) and (
            _UNIT.search(name) or re.fullmatch(r"(?:68|95) ?%?|[Ex]", inside)
        )
        if not (is_remark or _TAKES_AN_ARGUMENT.search(name)):
            is_none = inside.isdecimal() or _NO_UNIT.fullmatch(inside)
            return name, "" if is_none else inside.removeprefix("in ")
    title = re.sub(r"(?<=[a-zE])(?=[kMGT]eV)", "_", title)
    if not (found := _UNIT.search(title)):
        return title, ""
    name = re.sub(r"(?:[\s_]in)?[\s_,:(\[]*$", "", title[: found.start()])
    rest = title[found.end() :].strip(" _)]")
    if rest and found[0].lower() == "rad":  # a radius
        return title, ""
    unit = _closed(found[0])
    if re.fullmatch(rf"/\s*\w+{_POWER}(?:/\w+)?", unit):
        unit = unit[1:].strip()  # E/GeV is an energy in GeV
    return f"{name} {rest}".strip(), unit


def unit_in_cell(cell: str) -> str | None:
    """Return the unit in a row of units: "" for none, and None if the cell holds anything else."""
    cell = plain_text(cell)
    if re.fullmatch(BRACKETS, cell):
        cell = cell[1:-1].strip()
    elif not (_NO_UNIT.fullmatch(cell) or _UNIT.fullmatch(cell.rstrip(")")) or cell == "Msun"):
        return None
    return "" if _NO_UNIT.fullmatch(cell) else cell


def has_unit(text: str) -> bool:
    return bool(_UNIT.search(plain_text(text)))


def mentions_in(comment: str) -> list[tuple[str, str]]:
    """Return the words before each unit in a comment, and that unit. "a 5 TeV WIMP" has none."""
    comment = re.sub(r"(?<!/)(?<!/ )\(([^()]*)\)", r"[\1]", plain_text(comment))
    start, mentions = 0, []
    for found in _UNIT.finditer(comment):
        subject, start = comment[start : found.start()], found.end()
        follows_value = re.search(r"(?<![\w^*/.])[-+]?\d[\d.,]*(?:e[-+]?\d+)?[ -]?$", subject)
        if not (follows_value or re.match(r"\]?\s*[:=]\s*[-+]?\d(?!\s*/)", comment[start:])):
            mentions.append((subject, _closed(found[0])))
    return mentions


def size_in(unit: str, ours: str) -> float | None:
    """Return a unit in ours, or None if it is not understood or is of another kind."""
    text = plain_text(unit).replace("_", " ").replace("°", "deg")
    text = {"'": "arcmin", '"': "arcsec", "''": "arcsec"}.get(text, text)
    if re.search(r"(?<![a-z])h(?![a-z])", text, re.I):  # Hubble's, which astropy takes for an hour
        return None
    for spelling, standard in _SPELLINGS.items():
        text = re.sub(rf"(?<![a-z])(?:{spelling})(?![a-z])", standard, text, flags=re.I)
    text = re.sub(r"10\^(-?\d+)", r"1e\1", re.sub(r"/\s*(?=/|$)", "", text)).strip()
    above, *below = text.split("/")
    if below and not re.search(r"\([^)]*/", text):  # astropy takes only one stroke
        text = f"{above.strip() or 1} / ({' '.join(below)})"
    return 1.0 if text == ours else unit_size(text, ours)


def _closed(unit: str) -> str:
    return unit + ")" * (unit.count("(") - unit.count(")"))
