"""polyocp-run against a real OPC UA server."""

import logging
import signal

import numpy as np
import pytest
from asyncua import ua

from polyocp.deployment.live import link, starting
from polyocp.deployment.live.link import RefusedError
from tests.deployment import servers
from tests.deployment.oven import DT, MOST_POWER
from tests.deployment.rig import Screen, SimulatedClock, rows_of, write_file
from tests.deployment.servers import PASSWORD, VARIABLES, process, wait_until

pytestmark = pytest.mark.slow
SUPERVISED = 'mode = "ns=2;s=mode"\nheartbeat = "ns=2;s=beat"\n'
CERTIFICATES = 'certificate = "me.der"\nprivate_key = "me.pem"\nserver_certificate = "server.der"\n'


@pytest.fixture(scope="module")
def shared_plc(tmp_path_factory):
    with servers.background_loop() as call:
        plc = servers.Plc(call, tmp_path_factory.mktemp("plc"))
        servers.make_certificate(plc.folder, "me")
        servers.make_certificate(plc.folder, "locked", password=PASSWORD)
        servers.make_certificate(plc.folder, "expired", days=-1)
        yield plc
        call(plc.server.stop())


@pytest.fixture
def plc(shared_plc, tmp_path):
    for name, (value, _) in VARIABLES.items():
        shared_plc.set(name, value)
    shared_plc.writes.clear()
    shared_plc.users.clear()
    for path in shared_plc.folder.iterdir():
        (tmp_path / path.name).symlink_to(path)
    shared_plc.here, shared_plc.screen = tmp_path, Screen()
    return shared_plc


def file_for(plc, top="max_age = inf", opcua="", url=None, timeout=60, **tags):
    tags = {"heat": '"ns=2;s=heat"', "power": '"ns=2;s=power"'} | tags
    path = write_file(plc.here, top=top, **tags)
    link = f'{url or plc.url}"\ntimeout = {timeout}\n{opcua}'
    path.write_text(path.read_text().replace('opc.tcp://127.0.0.1:4840"', link))
    return path


def run(plc, samples, auto=True, cycle=lambda k: None, **file):
    cycles = iter(range(1, 10**6))
    clock = SimulatedClock(DT, lambda: cycle(next(cycles)))
    return starting.run(file_for(plc, **file), auto, samples, clock, plc.screen)


def test_it_writes_only_while_the_mode_says_so_and_in_the_tags_type(plc):
    tables = '[references]\nheat = 100\n[forecasts]\noutside = "nsu=urn:test:oven;s=weather"'

    def cycle(k):
        assert k > 3 or plc.writes == []
        plc.set("mode", 3 <= k < 9)

    run(plc, 12, False, cycle, top=f"{SUPERVISED}max_age = inf", tables=tables)
    assert plc.written("beat") == [1, 2, 3, 4, 5, 6]
    assert len(plc.written("power")) == 6 and 8.09 < max(plc.written("power")) <= MOST_POWER
    assert rows_of(plc.here / "oven.csv")[0]["outside"] == "1.0"


def test_an_integer_tag_gets_integers(plc):
    run(plc, 6, power='"ns=2;s=steps"', tables="[references]\nheat = 100")
    assert plc.written("steps") == [5, 6, 7, 8, 8, 8]


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ({"quality": "BadSensorFailure"}, "its quality is BadSensorFailure"),
        ({"quality": "UncertainLastUsableValue"}, "its quality is UncertainLastUsableValue"),
        ({"age": 3600}, "it is stale"),
        (None, "it is stale"),  # it is never written again
    ],
)
def test_a_bad_or_stale_reading_gives_control_back(plc, fault, why):
    def cycle(k):
        if k < 3 or fault:
            plc.set("heat", 9.8, **(fault if k >= 3 else {}))

    top = 'heartbeat = "ns=2;s=beat"\nmax_missing = 2\nmax_age = 100'
    assert why in run(plc, 8 if fault else 206, cycle=cycle, top=top)
    assert len(plc.written("power")) == (4 if fault else 204) and plc.written("beat")[-1] == 0


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ({"heat": '"ns=2;s=haet"'}, "readings.heat (ns=2;s=haet) is not on the server"),
        ({"heat": '"Oven.Heat"'}, "readings.heat (Oven.Heat) is not a node id"),
        ({"heat": '"ns=2;i=-1"'}, "readings.heat (ns=2;i=-1) has a number that is out of range"),
        ({"heat": '"ns=7;s=heat"'}, "no namespace of the server"),
        ({"heat": '"i=85"'}, "is not a variable"),
        ({"heat": '"ns=2;s=label"'}, "holds a String"),
        ({"heat": '"ns=2;s=weather"'}, "holds an array of Float"),
        ({"power": '"ns=2;s=mode"'}, "inputs.power (ns=2;s=mode) holds a Boolean"),
        ({"power": '"ns=2;s=locked"'}, "inputs.power (ns=2;s=locked) may not be written"),
        ({"power": '"nsu=urn:test:oven;s=heat"'}, "readings.heat has the same tag"),
        ({"top": 'heartbeat = "ns=2;s=power"'}, "heartbeat has the same tag"),
        ({"opcua": "usr = 'me'"}, "opcua.usr is not a key. Did you mean 'user'?"),
        ({"url": "localhost:4840"}, "opcua.url must have the form"),
    ],
)
def test_a_wrong_tag_is_refused_by_name_before_any_write(plc, file, message):
    with pytest.raises(RefusedError) as refusal:
        run(plc, 1, **file)
    assert message in str(refusal.value)
    assert plc.writes == [] and not (plc.here / "oven.csv").exists()


def test_watching_needs_no_right_to_write_and_a_check_shows_the_tags(plc):
    run(plc, 2, auto=False, power='"ns=2;s=locked"')
    starting.check(file_for(plc), True, SimulatedClock(DT, None), plc.screen)
    assert plc.screen.heard("readings.heat (ns=2;s=heat) = 9.8") and plc.writes == []


def test_a_server_that_is_not_there_at_the_start(plc, monkeypatch):
    monkeypatch.setattr(link, "PATIENCE", 0)
    plc.go_away()
    try:
        with pytest.raises(RefusedError, match=f"opcua.url: no connection to {plc.url}"):
            run(plc, 1)
    finally:
        plc.come_back()


def opened_links(monkeypatch):
    links, make = [], starting._link
    monkeypatch.setattr(starting, "_link", lambda *given: links.append(make(*given)) or links[-1])
    return links


@pytest.mark.parametrize("absence", [2, 20])
def test_it_reconnects_and_keeps_control_only_over_a_short_absence(plc, monkeypatch, absence):
    links = opened_links(monkeypatch)

    def cycle(k):
        if k == 3:
            plc.go_away()
        if k == 3 + absence:
            plc.come_back()
            wait_until(lambda: links[0]._session)

    why = run(plc, 30, cycle=cycle, tables="[references]\nheat = 9.8")
    assert ("no connection" in why) == (absence == 20)
    np.testing.assert_allclose(plc.written("power"), [4.0] * (3 if why else 28), atol=1e-5)
    heats = [row["heat"] for row in rows_of(plc.here / "oven.csv")]
    assert heats == ["9.8"] * 3 + [""] * absence + ["9.8"] * (27 - absence)


def test_a_server_that_comes_back_with_other_nodes_is_not_written_to(plc, monkeypatch):
    links, node = opened_links(monkeypatch), plc.server.get_node(ua.ObjectIds.Server_NamespaceArray)
    namespaces = plc.call(node.read_value())

    def cycle(k):
        if k == 2:
            plc.go_away()
            plc.call(node.write_value([*namespaces[:2], "urn:test:other", namespaces[2]]))
            plc.come_back()
            wait_until(lambda: "namespace" in links[0]._problem)

    try:
        assert "is now in another namespace" in run(plc, 15, cycle=cycle)
    finally:
        plc.call(node.write_value(namespaces))
    assert len(plc.written("power")) == 2


def test_a_server_that_hangs_is_a_lost_one(plc, monkeypatch):
    links = opened_links(monkeypatch)
    loop = plc.server.bserver._server.get_loop()

    def cycle(k):
        if k == 2:
            links[0]._session.client.uaclient.protocol.timeout = 0.2
            loop.call_soon_threadsafe(wait_until, lambda: links[0]._problem)

    run(plc, 3, cycle=cycle)
    assert plc.screen.heard("it does not answer") and len(plc.written("power")) == 2


@pytest.mark.parametrize("source", ["password_env = 'SECRET'", "password_file = 'secret'"])
def test_a_user_with_certificates_and_no_secret_shown(plc, monkeypatch, caplog, source):
    monkeypatch.setenv("SECRET", PASSWORD)
    (plc.here / "secret").write_bytes(f"{PASSWORD}\r\n".encode("utf-8-sig"))
    keys = CERTIFICATES.replace("me.", "locked.") + "key_password_env = 'SECRET'"
    with caplog.at_level(logging.DEBUG):
        run(plc, 2, opcua=f"{keys}\nuser = 'engineer'\n{source}")
    assert plc.users == [("engineer", True)] and len(plc.written("power")) == 2
    assert "correct h" not in f"{caplog.text}{plc.screen.said}{rows_of(plc.here / 'oven.csv')}"


def test_a_user_by_certificate(plc, monkeypatch):
    tokens, iserver = [], plc.server.iserver
    verify = iserver.verify_x509_token
    monkeypatch.setattr(iserver, "verify_x509_token", lambda *a: tokens.append(a) or verify(*a))
    run(plc, 1, opcua=f"{CERTIFICATES}user_certificate = 'me.der'\nuser_private_key = 'me.pem'")
    assert len(tokens) == len(plc.writes) == 1


@pytest.mark.parametrize("certificate", ["server.der", "me.der"])
def test_a_server_that_lists_no_endpoints_is_still_checked(plc, monkeypatch, certificate):
    async def refuse(client):
        raise ua.uaerrors.BadSecurityPolicyRejected

    monkeypatch.setattr("asyncua.Client.connect_and_get_server_endpoints", refuse)
    monkeypatch.setattr(link, "PATIENCE", 0)
    keys = CERTIFICATES.replace("server.der", certificate)
    if certificate == "server.der":
        run(plc, 1, opcua=keys)
    else:
        with pytest.raises(RefusedError):
            run(plc, 1, opcua=keys, timeout=1)
    assert len(plc.writes) == len(plc.users) == (certificate == "server.der")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (CERTIFICATES.replace("server.der", "me.der"), "is not opcua.server_certificate"),
        (CERTIFICATES.replace("server.der", "expired.der"), "opcua.server_certificate is valid"),
        (CERTIFICATES.replace("server.der", "me.pem"), "is not a certificate"),
        (CERTIFICATES.replace("me.pem", "server.pem"), "is not the key of opcua.certificate"),
        (CERTIFICATES.replace("me.pem", "locked.pem"), "its password is wrong"),
        (CERTIFICATES.rpartition("server_")[0], "opcua.server_certificate is missing"),
        (CERTIFICATES + "policy = 'Aes256Sha256RsaPss'", "does not offer"),
        ("user = 'engineer'\npassword_env = 'WRONG'", "BadUserAccessDenied"),
        ("user = 'engineer'\npassword_env = 'UNSET'", "the variable UNSET is not set"),
        ("user = 'engineer'\npassword_env = 'hunter2'", "the variable is not set"),
        ("user = 'engineer'\npassword_file = 'hunter2'", "password_file cannot be read"),
        ("user = 'engineer'\npassword = 'hunter2'", "opcua.password does not belong in this file"),
    ],
)
def test_wrong_credentials_are_refused_and_never_shown(plc, monkeypatch, keys, message):
    monkeypatch.setenv("WRONG", "hunter2")
    with pytest.raises(RefusedError, match=message) as refusal:
        run(plc, 1, opcua=keys)
    assert "hunter2" not in str(refusal.value) and plc.writes == []


def test_a_password_is_refused_in_the_url_and_for_an_unchecked_server_elsewhere(plc, monkeypatch):
    with pytest.raises(RefusedError, match=r"opcua\.url must hold no user or password"):
        run(plc, 1, url=plc.url.replace("//", "//engineer:hunter2@"))
    monkeypatch.setenv("SECRET", PASSWORD)
    monkeypatch.setattr("polyocp.deployment.live.opcua_security._is_loopback", lambda host: False)
    with pytest.raises(RefusedError, match="a server that is not checked"):
        run(plc, 1, opcua="user = 'engineer'\npassword_env = 'SECRET'")
    assert plc.users == []


def test_a_killed_runner_leaves_a_whole_log_and_starts_again_without_a_bump(plc):
    plc.set("power", 6.0)
    plc.set("heat", 14.2)
    plc.set("mode", True)
    top = f"{SUPERVISED}max_age = inf\nmax_failures = 1000"
    command = "-m", "polyocp.run_cli", file_for(plc, top, tables="[references]\nheat = 14.2")
    log, output = plc.here / "oven.csv", plc.here / "output"
    with process(*command, output=output):
        wait_until(lambda: len(plc.written("beat")) >= 3)
    beats = len(plc.written("beat"))
    assert log.read_bytes().endswith(b"\n") and len(rows_of(log)) >= beats - 1
    assert 0 not in plc.written("beat")
    with process(*command, output=output) as runner:
        wait_until(lambda: len(plc.written("beat")) >= beats + 3)
        runner.send_signal(signal.SIGTERM)
        assert runner.wait(120) == 0
    np.testing.assert_allclose(plc.written("power"), 6.0, atol=1e-5)
    assert plc.written("beat")[-1] == 0
    assert all(None not in row.values() and row["heat"] == "14.2" for row in rows_of(log))
    assert output.read_text().count("Took control") == 2 and "Traceback" not in output.read_text()
