"""The log's file, and the screen."""

import math
import os
import pty

import pytest

from polyocp.deployment.live.clock import Clock
from polyocp.deployment.live.display import Display
from polyocp.deployment.live.link import RefusedError
from polyocp.deployment.live.log import Log
from tests.deployment.rig import rows_of

START = 1.8e9


def test_names_and_notes_stay_text_in_a_spreadsheet(tmp_path):
    formulas = ["=1+1", "+a", "-dp", "@SUM(A1)", "007", "1e3", "MAR1", "true"]
    plain = ["wärme", 'a,"b"', "a;=b", "margin", "T1"]
    log = Log(tmp_path / "log.csv", ["time", *formulas, *plain, "two\n=lines"], 1)
    log.write(START, [-1.5, math.nan, *[0] * 11, "=cmd"])
    (row,) = rows_of(log.path)
    assert list(row) == ["time", *(f"'{name}" for name in formulas), *plain, "two =lines"]
    assert [row[name] for name in ("'=1+1", "'+a", "two =lines")] == ["-1.5", "", "'=cmd"]
    assert log.path.read_bytes().startswith(b"\xef\xbb\xbftime,")
    assert b'"a;=b"' in log.path.read_bytes()


def test_a_later_run_goes_on_and_drops_only_an_unfinished_row(tmp_path):
    path = tmp_path / "log.csv"
    log = Log(path, ["time", "a", "note"], 0.1)
    for k in range(3):
        log.write(START + k / 10, [k, "so, far"])
    log.close()
    path.write_bytes(path.read_bytes() + b"2027-01-15T08:00:00.300Z,12")
    log = Log(path, ["time", "a", "note"], 0.1)
    assert log.last_rows(2, 1) == [(START + 0.1, [1]), (START + 0.2, [2])]
    log.write(START + 1, [7, ""])
    assert [row["a"] for row in rows_of(path)] == ["0.0", "1.0", "2.0", "7.0"]
    assert rows_of(path)[1]["time"] == "2027-01-15T08:00:00.100Z"


def test_another_file_is_left_as_it_is(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("my own, unfinished")
    for _ in range(2):
        log = Log(path, ["time", "a"], 1)
        log.close()
        assert log.path.name == "log.2.csv"
    assert path.read_text() == "my own, unfinished"


@pytest.mark.parametrize("column", ["a", "b"])
def test_a_second_runner_is_refused(tmp_path, column):
    first = Log(tmp_path / "log.csv", ["time", "a"], 1)
    with pytest.raises(RefusedError, match="another polyocp-run is running"):
        Log(first.path, ["time", column], 1)


def test_a_terminal_has_one_status_line_and_no_foreign_escape():
    screen, terminal = pty.openpty()
    with open(terminal, "w") as stream:
        display = Display(stream, Clock())
        display.status("watching")
        display.say("a server's \x1b[2J words")
        display.close()
        shown = b""
        while b"\n" not in shown:
            shown += os.read(screen, 1000)
    os.close(screen)
    assert b" watching\x1b[K\r\x1b[K" in shown and b"\x1b[2J" not in shown


def test_a_reader_that_is_slow_or_gone_holds_nothing_up():
    reader, writer = os.pipe()
    with open(writer, "w") as stream:
        display = Display(stream, Clock())
        for _ in range(2000):  # several times what a pipe holds
            display.say("x" * 200)
        assert b"xxx" in os.read(reader, 100)
        os.close(reader)
        display.close()
