"""An OPC UA server on the loopback address, in a thread; and polyocp-run as a process."""

import asyncio
import contextlib
import datetime
import socket
import subprocess
import sys
import threading
import time

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

PASSWORD = "correct hörse"
VARIABLES = {
    "heat": (9.8, "Double"),
    "power": (4.0, "Float"),
    "steps": (4, "Int16"),
    "mode": (False, "Boolean"),
    "beat": (0, "UInt16"),
    "weather": ([1.0, 2.0], "Float"),
    "label": ("4", "String"),
    "locked": (4.0, "Double"),
}


def free_url():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition):
    """The limit only ends a test that would hang."""
    end = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


@contextlib.contextmanager
def background_loop():
    """Yields a function that runs a coroutine there, and waits for it."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result(120)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@contextlib.contextmanager
def process(*arguments, output, **options):
    with output.open("a") as file:
        command = [sys.executable, *map(str, arguments)]
        child = subprocess.Popen(command, stdout=file, stderr=file, **options)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def make_certificate(folder, name, days=2, password=None):
    """Writes NAME.der and NAME.pem, its key."""
    key, now = rsa.generate_private_key(65537, 2048), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    period = now - datetime.timedelta(days=5), now + datetime.timedelta(days=days)
    uri = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:test:{name}")])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, *period)
    certificate = builder.add_extension(uri, False).sign(key, hashes.SHA256())
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(serialization.Encoding.DER))
    lock = serialization.NoEncryption()
    lock = serialization.BestAvailableEncryption(password.encode()) if password else lock
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / f"{name}.pem").write_bytes(key.private_bytes(*form, lock))


class Plc:
    """Holds VARIABLES, and records what clients write, and who has logged in."""

    def __init__(self, call, folder):
        self.call, self.folder, self.url = call, folder, free_url()
        self.writes, self.users, self.nodes = [], [], {}
        make_certificate(folder, "server")
        call(self._start())

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.users.append((username, bool(certificate)))
        if username is None or (username, password) == ("engineer", PASSWORD):
            return User(role=UserRole.User)
        return None

    async def _start(self):
        server = self.server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.url)
        await server.load_certificate(self.folder / "server.der")
        await server.load_private_key(self.folder / "server.pem")
        policies = ua.SecurityPolicyType
        server.set_security_policy([policies.NoSecurity, policies.Basic256Sha256_SignAndEncrypt])
        await server.register_namespace("urn:test:oven")
        for name, (value, kind) in VARIABLES.items():
            arguments = ua.NodeId(name, 2), name, value, ua.VariantType[kind]
            self.nodes[name] = await server.nodes.objects.add_variable(*arguments)
            await self.nodes[name].set_writable(name != "locked")
        server.subscribe_server_callback(CallbackType.PostWrite, self._record)
        await server.start()

    def _record(self, event, dispatcher):
        for write in event.request_params.NodesToWrite if event.is_external else ():
            self.writes.append((write.NodeId.Identifier, write.Value.Value.Value))

    def written(self, name):
        return [value for written, value in self.writes if written == name]

    def set(self, name, value, quality="Good", age=0):
        stamp = datetime.datetime.now(datetime.UTC) - datetime.timedelta(seconds=age)
        variant = ua.Variant(value, ua.VariantType[VARIABLES[name][1]])
        data = ua.DataValue(variant, ua.StatusCode(getattr(ua.StatusCodes, quality)), stamp)
        self.call(self.server.write_attribute_value(self.nodes[name].nodeid, data))

    def go_away(self):
        async def stop():
            self.server.bserver._server.close()  # first, or a client may be back before the end
            await self.server.bserver.stop()

        self.call(stop())

    def come_back(self):
        self.call(self.server.bserver.start())
