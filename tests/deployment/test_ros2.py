"""polyocp-run as a ROS 2 node, beside another. Both are processes on the loopback address."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from polyocp.deployment import live
from tests.deployment.rig import rows_of, write_file
from tests.deployment.servers import process, wait_until

pytestmark = pytest.mark.slow
PREFIX = Path(os.environ.get("POLYOCP_TEST_ROS", Path(sys.prefix, "ros")))
PATIENT = "max_age = inf\nmax_missing = 1000\nmax_failures = 1000\n"
WITH_FEEDBACK = '{tag = "/power", applied = "/valve"}'
# How long discovery takes must not decide a test.
COMMAND = """
from polyocp import run_cli
from polyocp.deployment.live import link
link.PATIENCE = 120
run_cli.main()
"""
TRY_EACH = """
import sys, click
from polyocp import run_cli
from polyocp.deployment.live import link
for patience, file in zip(sys.argv[1::2], sys.argv[2::2]):
    link.PATIENCE = float(patience)
    try:
        run_cli.main([file, "--auto", "--samples", "1"], standalone_mode=False)
    except click.ClickException as error:
        print(error.message)
"""


class Oven:
    def __init__(self, folder):
        (packages,) = PREFIX.glob("lib/python*/site-packages")
        libraries = [PREFIX / "lib", *packages.glob("ros_*.libs")]
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("ROS_", "FAST"))}
        # With this the runner must keep to the loopback address by its own default.
        self.bare = inherited | {
            "PYTHONPATH": os.pathsep.join(
                [*filter(None, [os.getenv("PYTHONPATH")]), str(packages)]
            ),
            "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
            "ROS_DOMAIN_ID": str(20 + os.getpid() % 80),
            "ROS_HOME": str(folder),
        }
        self.local = self.bare | {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "FASTDDS_DEFAULT_PROFILES_FILE": str(Path(live.__file__).with_name("loopback.xml")),
        }
        self.folder, self.commands, self.said = folder, folder / "commands", folder / "said"

    def node(self):
        script = Path(__file__).with_name("ros_oven.py")
        return process("-u", script, output=self.commands, env=self.local)

    def got(self, topic):
        lines = (line.split() for line in self.commands.read_text().splitlines())
        return [float(words[1]) for words in lines if len(words) == 2 and words[0] == topic]

    def file(self, top=PATIENT, heat='"/sensors:data[1]"', power='"/power"'):
        path = write_file(self.folder, top, '[references]\nheat = "/target"', heat, power)
        text = path.read_text().replace('[opcua]\nurl = "opc.tcp://127.0.0.1:4840"', "[ros2]")
        path.write_text(text)
        return path

    def runner(self, *flags, environment=None, **file):
        arguments = "-c", COMMAND, self.file(**file), *flags
        return process(*arguments, output=self.said, env=environment or self.local)

    def has_logged(self, mode, count):
        path = self.folder / "oven.csv"
        return path.exists() and [row["mode"] for row in rows_of(path)].count(mode) >= count


@pytest.fixture
def oven(tmp_path):
    if not PREFIX.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"ROS 2 is not in {PREFIX}")
    return Oven(tmp_path)


def test_it_watches_on_loopback_alone_and_controls_without_a_bump_also_after_a_kill(oven):
    top = f'{PATIENT}heartbeat = "/beat"\n'
    with oven.node():
        with oven.runner(top=top, power=WITH_FEEDBACK, environment=oven.bare) as runner:
            wait_until(lambda: oven.has_logged("watching", 2))
            ports = [found.laddr for found in psutil.Process(runner.pid).net_connections("udp")]
            # Those above are the ports that the system lends for sending.
            assert {host for host, port in ports if port < 32768} == {"127.0.0.1"}
        assert oven.got("power") == oven.got("beat") == []
        with oven.runner(top=f'{top}mode = "/mode"', power=WITH_FEEDBACK):
            wait_until(lambda: len(oven.got("beat")) >= 2 and oven.has_logged("automatic", 2))
        # Without the valve's topic, only the log knows the input.
        before = len(oven.got("power"))
        with oven.runner("--auto", top=top) as runner:
            wait_until(lambda: len(oven.got("power")) >= before + 2)
            runner.terminate()
            assert runner.wait(120) == 0
    np.testing.assert_allclose(oven.got("power"), 6.0, atol=1e-5)
    assert "is taken to be 6, as in the log" in oven.said.read_text()


def test_a_plant_that_goes_away_gets_control_back_and_is_followed_again(oven):
    heat = '{tag = "/sensors:data[1]", max_age = 1.5, max_missing = 2}'
    with oven.runner("--auto", heat=heat, power=WITH_FEEDBACK) as runner:
        with oven.node():
            wait_until(lambda: oven.got("power"))
        wait_until(lambda: oven.has_logged("gave back", 1))
        log, before = oven.folder / "oven.csv", oven.got("power")
        wait_until(lambda: not rows_of(log)[-1]["heat"])
        with oven.node():
            wait_until(lambda: all(row["heat"] for row in rows_of(log)[-2:]))
        runner.terminate()
        assert runner.wait(120) == 3
    assert oven.got("power") == before
    assert "Gave control back: Missing readings.heat: it is stale" in oven.said.read_text()


def test_a_wrong_topic_type_or_field_is_refused_by_name(oven):
    cases = [
        (0, {"heat": '"/sensros"'}, "readings.heat (/sensros): no node has this topic"),
        (120, {"heat": '"/label"'}, "std_msgs/msg/String, whose data is not one number"),
        (120, {"heat": '"/sensors:date[1]"'}, "which has no field date[1]"),
        (120, {"power": '"/label"'}, "inputs.power (/label) is a std_msgs/msg/String"),
        (120, {"heat": '"power"'}, "readings.heat has the same tag"),
        (120, {"power": '"/a b"'}, "inputs.power (/a b) is not a topic"),
    ]
    arguments = []
    for number, (patience, file, _) in enumerate(cases):
        arguments += [str(patience), oven.file(**file).rename(oven.folder / f"{number}.toml")]
    with oven.node():
        command = [sys.executable, "-c", TRY_EACH, *arguments]
        said = subprocess.check_output(command, env=oven.local, text=True).splitlines()
    for line, (_, _, message) in zip(said, cases, strict=True):
        assert message in line
    assert oven.got("power") == []
