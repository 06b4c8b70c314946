"""Scripts written for a release keep working. release-1/interface.json is that of dc3a30b."""

import json
from pathlib import Path

import pytest
from support.commands import error_of
from support.interface import options_of, signature_of

import hpcrate

RELEASED = json.loads((Path(__file__).parent / "release-1/interface.json").read_text())


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_option_takes_what_it_took(command):
    assert RELEASED["commands"][command].items() <= options_of(command).items()


@pytest.mark.parametrize("name", RELEASED["python"])
def test_every_call_means_what_it_meant(name):
    assert name in hpcrate.__all__
    released, now = RELEASED["python"][name], signature_of(name)
    if isinstance(released, str):
        assert now == released
        return
    by_place = [entry for entry in released if entry["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert [entry["name"] for entry in now[: len(by_place)]] == [x["name"] for x in by_place]
    now = {entry["name"]: entry for entry in now}
    for entry in released:
        kept = now.pop(entry["name"])
        assert kept["kind"] == entry["kind"]
        assert entry["default"] in (None, kept["default"])
    assert all(added["default"] for added in now.values())


def test_run_is_still_the_function_once_every_module_is_loaded():
    options_of("reproduce")
    assert hpcrate.run.__name__ == "run"
    assert callable(hpcrate.run)


@pytest.mark.parametrize(
    ("command", "table", "keys"),
    [("run", "", "run file"), ("run", "[sample]\n", "sample"), ("simulate", "", "model file")],
)
def test_every_key_of_a_file_is_known(in_tmp, capsys, command, table, keys):
    """Keys are looked up in order, so the one that is refused shows that all before it passed."""
    lines = [f"{key.replace('_', '-')} = 1" for key in RELEASED["keys"][keys]]
    Path("a.toml").write_text(table + "\n".join([*lines, "never-a-key = 1"]))
    assert "unknown key 'never-a-key'" in error_of(capsys, command, "a.toml")
