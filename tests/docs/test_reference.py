"""The reference pages and the docstrings, against the declarations."""

import doctest
import inspect
import pydoc
import re

import pytest
from support.commands import error_of, succeed
from support.interface import options_of
from support.pages import PROJECT

import hpcrate
from hpcrate.cli.parser import parse_command
from hpcrate.mocks.samples import DISTRIBUTIONS
from hpcrate.paper.nbody.options import Model
from hpcrate.recipe.options import RunSettings, load_request

FUNCTIONS = [
    "estimate_rate",
    "neighbor_distance",
    "density",
    "read_snapshot",
    "analyze",
    "emission",
    "suite",
    "run",
    "read_result",
]


def rows_between(page, start, end):
    section = (PROJECT / "docs" / page).read_text().partition(start)[2].partition(end)[0]
    return [row[2:-1].split(" |") for row in section.splitlines() if row.startswith("| `")]


def test_the_manual_lists_every_option_with_its_words():
    listed = {}
    for first, *_ in rows_between("options.md", "## Options of `run`", "## Run files"):
        for option, *words in map(str.split, re.findall(r"`(.*?)`", first)):
            listed.setdefault(option, len(words))
    assert listed == {x: n for x, n in options_of("run").items() if x not in ("-h", "--help")}


def test_the_manual_has_the_declared_defaults():
    rows = rows_between("options.md", "## Options of `run`", "## Run files")
    stated = {row[0].split()[0].strip("`-").replace("-", "_"): row[2].strip(" `") for row in rows}
    declared = {name: x.default for name, x in RunSettings.model_fields.items() if x.default}
    assert declared
    assert {name: stated[name] for name in declared} == {x: str(y) for x, y in declared.items()}


def test_the_manual_lists_every_sample():
    rows = rows_between("options.md", "## Samples", "## Environment")
    stated = {
        name.strip("`"): {x: float(y) for x, y in re.findall(r"`--(\w+)` ([\d.e]*\d)", text)}
        for name, text, *_ in rows
    }
    assert stated == {name: defaults for name, (_, defaults) in DISTRIBUTIONS.items()}


def test_the_manual_lists_every_key_of_a_merger():
    rows = rows_between("andromeda.md", "## `hpcrate simulate`", "## `hpcrate shells`")
    listed = {key.replace("-", "_") for row in rows for key in re.findall(r"`(.*?)`", row[0])}
    assert listed == Model.model_fields.keys()


def test_the_python_page_has_the_true_signatures():
    declared = set()
    for name in hpcrate.__all__:
        public = getattr(hpcrate, name)
        if name.startswith("Hpcrate") or name == "Emission":  # which no caller makes
            declared.add(name)
            continue
        parameters = inspect.signature(public).parameters.values()
        bare = inspect.Signature([x.replace(annotation=x.empty) for x in parameters])
        declared.add(f"{name}{bare}")
    rows = rows_between("python.md", "## The public names", "## Particles in memory")
    assert {entry for row in rows for entry in re.findall(r"`(.*?)`", row[0])} == declared


def test_the_python_page_lists_every_member_of_a_result():
    rows = rows_between("python.md", "## The result", "## Many haloes")
    listed = {name for row in rows for name in re.findall(r"`(\w+)[`(]", row[0])}
    assert listed == {name for name in dir(hpcrate.Result({}, None)) if not name.startswith("_")}


@pytest.mark.filterwarnings("ignore::hpcrate.HpcrateWarning")
def test_docstrings_are_whole_and_their_examples_hold(in_tmp):
    assert set(FUNCTIONS) == {name for name in hpcrate.__all__ if name.islower()}
    succeed("sample", "plummer")
    for name in FUNCTIONS:
        function = getattr(hpcrate, name)
        text = inspect.getdoc(function)
        assert "\nReturns\n-------\n" in text
        for parameter in inspect.signature(function).parameters:
            assert re.search(rf"(?m)^(\*\*)?{parameter}\b", text), (name, parameter)
        examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
        outcome = doctest.DocTestRunner().run(examples)
        assert outcome.attempted and not outcome.failed, name


def test_help_on_run_lists_its_options():
    listed = set(re.findall(r"(?m)^    (\w+) : ", pydoc.plain(pydoc.render_doc(hpcrate.run))))
    not_from_python = {"snapshot", "sample", "verbose"}
    assert listed - {"source", "comm"} == RunSettings.model_fields.keys() - not_from_python


def test_the_commands_help_opens_with_three_valid_examples(capsys):
    succeed("run", "--help")
    opening = capsys.readouterr().out.partition("positional arguments")[0]
    examples = re.findall(r"(?m)^  hpcrate (run .*)", opening)
    assert len(examples) == 3
    for example in examples:
        _, options = parse_command(example.split(), quiet=True)
        del options["dry_run"]
        assert load_request(options.pop("source"), options).output.parts[0] == "output"


def test_an_unknown_option_points_to_the_help(capsys):
    assert error_of(capsys, "run", "--zzzzzz").endswith("'--zzzzzz'; see hpcrate run --help")
    with pytest.raises(hpcrate.HpcrateError, match=r"--help lists$"):
        hpcrate.run(zzzzzz=1)
