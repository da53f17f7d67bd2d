"""What is refused in the file, and how it is said."""

import json
import sys

import pytest
from click.testing import CliRunner

from polyocp import run_cli
from polyocp.deployment.live import starting
from polyocp.deployment.live.link import RefusedError
from polyocp.deployment.live.settings import read_settings
from tests.deployment.oven import oven
from tests.deployment.rig import Screen, write_file
from tests.support.compiled import compiled, folder_of


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ({"top": "hartbeat = 'b'"}, "hartbeat is not a key. Did you mean 'heartbeat'?"),
        ({"top": "dt = 2"}, "dt is 2 s, and the solver was made for 0.5 s"),
        ({"top": "dt = '0.5'"}, "dt must be a number"),
        ({"top": "dt = nan"}, "dt must be a number above 0"),
        ({"top": "max_missing = 0"}, "max_missing must be at least 1"),
        ({"top": "max_failures = true"}, "max_failures must be a whole number"),
        ({"top": "mode = true"}, "mode must be a tag in quotes"),
        ({"top": "mode = 'm'"}, "--auto would overrule"),
        ({"top": 'log = "C:\\temp"'}, "'single quotes'"),
        ({"top": "log = '.'"}, "cannot be written"),
        ({"top": "ros2 = {}"}, "either a table [opcua] or a table [ros2]"),
        ({"top": "dt ="}, "not valid TOML: Invalid value (at line 2"),
        ({"top": "dt =\xa00.5"}, "a no-break space"),
        ({"heat": "' '"}, "readings.heat is empty"),
        ({"heat": "5"}, "readings.heat must be a tag"),
        ({"heat": "{lowest = 0}"}, "readings.heat.tag is missing"),
        ({"heat": "{tag = 'h', lowest = 5, highest = 1}"}, "lowest must be below"),
        ({"heat": "'h'\nheet = 'g'"}, "readings.heet is not in the solver. Did you mean 'heat'?"),
        ({"power": "{tag = 'p', aplied = 'a'}"}, "inputs.power.aplied is not a key"),
        ({"tables": "mode = 'm'"}, "The key mode goes above the first table"),
        ({"tables": "[references]\nhaet = 1"}, "references.haet is not in the solver"),
        ({"tables": "[references]\nheat = true"}, "references.heat: it must be a tag, a number"),
        ({"tables": "[references]\nheat = inf"}, "references.heat: y_ref must be finite"),
        ({"tables": "[references]\nheat = [1, [2]]"}, "references.heat"),
        ({"tables": "[references]\nheat.x = 1"}, "references.heat.x is not in the solver"),
        ({"tables": "[forecasts]\ninside = 1"}, "forecasts.inside is not in the solver"),
        ({"tables": "[bounds]\ntop = 1"}, "bounds.top must be a table. Choose from 'lower'"),
        ({"tables": "[bounds]\ntop.lower = 17"}, "bounds.top.lower: bounds['top'] is crossed"),
        ({"tables": "[values]\nu_prev = 1"}, "values.u_prev is not in the solver"),
        ({"tables": "[values]\ntolerance = 2"}, "values.tolerance: tolerance must be"),
        ({"tables": "[references]\nheat = 1\n[values]\ny_ref = 2"}, "set the same value"),
    ],
)
def test_a_wrong_key_or_type_is_refused_by_name(rig, file, message):
    with pytest.raises(RefusedError) as refusal:
        rig.run(1, auto=True, **file)
    assert message in str(refusal.value)
    assert rig.writes == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('power = "power"', "", r"\[inputs\] is missing or empty"),
        ('solver = "', 'solver = "nowhere', "is not a package"),
        ("solver =", "# solver =", "dt, the sample time in seconds, is missing"),
    ],
)
def test_what_is_absent_is_named(rig, old, new, message):
    path = write_file(rig.folder)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(RefusedError, match=message):
        starting.run(path, False, 1, rig.clock, rig.screen)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_from_windows_reads_the_same(tmp_path, encoding, line_end):
    path = write_file(tmp_path, heat='"Ofen.Wärme"')
    expected = read_settings(path).tags
    path.write_bytes(path.read_text().replace("\n", line_end).encode(encoding))
    assert read_settings(path).tags == expected and expected[0].address == "Ofen.Wärme"


def test_a_code_page_is_not_guessed(tmp_path):
    path = write_file(tmp_path, heat='"Ofen.Wärme"')
    path.write_bytes(path.read_text().encode("cp1252"))
    with pytest.raises(RefusedError, match="line 7 is not in UTF-8"):
        read_settings(path)


def test_paths_are_relative_to_the_file(rig):
    (rig.folder / "generated").symlink_to(folder_of(compiled(oven())).parent)
    path = write_file(rig.folder, top="log = 'logs/a.csv'")
    rest = path.read_text().partition("\n")[2]
    path.write_text(f"solver = {json.dumps('generated/solver')}\n{rest}")
    starting.run(path, False, 1, rig.clock, rig.screen)
    assert (rig.folder / "logs" / "a.csv").is_file()


@pytest.mark.parametrize(("link", "library"), [("opcua", "asyncua"), ("ros2", "rclpy")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, link, library):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"polyocp.deployment.live.{link}", raising=False)
    path = write_file(tmp_path)
    path.write_text(path.read_text().replace("[opcua]", f"[{link}]"))
    with pytest.raises(RefusedError, match=rf"pip install 'polyocp\[{link}\]'"):
        starting.check(path, False, None, Screen())


def test_the_help_tells_when_it_writes():
    assert "only with --auto" in " ".join(CliRunner().invoke(run_cli.main, "-h").output.split())
