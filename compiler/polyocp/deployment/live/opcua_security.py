"""Who the runner says it is to an OPC UA server, and how it knows that server."""

from __future__ import annotations

import ipaddress
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from polyocp.deployment.live.link import RefusedError
from polyocp.deployment.live.tables import Table, suggestion

_CERTIFICATE_KEYS = ("certificate", "private_key", "server_certificate")
_USER_KEYS = ("user_certificate", "user_private_key")
KEYS = (
    *("url", "user", *_USER_KEYS, "password_env", "password_file", "policy"),
    *(*_CERTIFICATE_KEYS, "key_password_env", "key_password_file"),
)
_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
_MODE = ua.MessageSecurityMode.SignAndEncrypt
_Pair = tuple[x509.Certificate, rsa.RSAPrivateKey]


class Credentials:
    """With certificates, all is signed and encrypted, and only the given server can answer."""

    def __init__(self, table: Table) -> None:
        self.url, host = _url(table)
        self._user, self._password = table.text("user"), table.secret("password")
        self._user_pair: _Pair | None = None
        key_password = table.secret("key_password")
        if self._password is not None:
            table.require("user")
        self.is_encrypted = any(
            name in table for name in (*_CERTIFICATE_KEYS, *_USER_KEYS, "policy")
        )
        if self.is_encrypted:
            table.require(*_CERTIFICATE_KEYS)
            if (policy := table.text("policy") or _POLICIES[0]) not in _POLICIES:
                raise RefusedError(f"opcua.policy is not known. {suggestion(policy, _POLICIES)}")
            self._policy = getattr(security_policies, f"SecurityPolicy{policy}")
            self._server = _certificate(table, "server_certificate")
            self._own, self._key = _pair(table, "certificate", "private_key", key_password)
            if any(name in table for name in _USER_KEYS):
                if self._user is not None:
                    raise RefusedError("give either opcua.user or opcua.user_certificate")
                self._user_pair = _pair(table, *_USER_KEYS, key_password)
        elif self._password is not None and not _is_loopback(host):
            raise RefusedError(
                "the password would go to a server that is not checked. Give opcua.certificate, "
                "private_key and server_certificate."
            )

    async def check_server(self, timeout: float) -> None:
        """Says why a channel would not open. It is the channel itself that proves the server."""
        if not self.is_encrypted:
            return
        try:
            endpoints = await Client(self.url, timeout).connect_and_get_server_endpoints()
        except (ua.UaError, OSError):
            return  # a strict server says nothing without encryption
        expected = self._server.public_bytes(serialization.Encoding.DER)
        if not any((point.ServerCertificate or b"").startswith(expected) for point in endpoints):
            raise RefusedError(f"the certificate of {self.url} is not opcua.server_certificate")
        wanted = self._policy.URI, _MODE
        if wanted not in ((point.SecurityPolicyUri, point.SecurityMode) for point in endpoints):
            raise RefusedError(f"{self.url} does not offer {wanted[0]} with SignAndEncrypt")

    def give_to(self, client: Client) -> None:
        if self._user is not None:
            client.set_user(self._user)
            client.set_password(self._password or "")
        if self._user_pair is not None:
            client.user_certificate, client.user_private_key = self._user_pair
        if self.is_encrypted:
            client.application_uri = _application_uri(self._own) or client.application_uri
            client.security_policy = self._policy(self._server, self._own, self._key, _MODE)
            client.uaclient.set_security(client.security_policy)


def _url(table: Table) -> tuple[str, str]:
    table.require("url")
    url = str(table.text("url"))
    if "@" in url:
        raise RefusedError("opcua.url must hold no user or password. Give user and password_env.")
    try:
        parts = urlsplit(url)
        if parts.scheme == "opc.tcp" and parts.hostname and parts.port:
            return url, parts.hostname
    except ValueError:
        pass
    raise RefusedError("opcua.url must have the form opc.tcp://localhost:4840")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _parsed(table: Table, name: str, pem: Callable[..., Any], der: Callable[..., Any]) -> Any:
    content = table.content(name) or b""
    return (pem if b"-----BEGIN" in content else der)(content)


def _certificate(table: Table, name: str) -> x509.Certificate:
    try:
        found: x509.Certificate = _parsed(
            table, name, x509.load_pem_x509_certificate, x509.load_der_x509_certificate
        )
    except ValueError:
        raise RefusedError(f"{table.key_of(name)} is not a certificate in PEM or DER") from None
    first, last = found.not_valid_before_utc, found.not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        raise RefusedError(f"{table.key_of(name)} is valid from {first:%F} to {last:%F} only")
    return found


def _pair(table: Table, name: str, key_name: str, password: str | None) -> _Pair:
    table.require(name, key_name)
    certificate = _certificate(table, name)
    secret = password.encode() if password else None
    try:
        key = _parsed(
            table,
            key_name,
            lambda content: serialization.load_pem_private_key(content, secret),
            lambda content: serialization.load_der_private_key(content, secret),
        )
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise RefusedError(
            f"opcua.{key_name} is not an RSA key in PEM or DER, or its password is wrong: see "
            "key_password_env"
        )
    if key.public_key() != certificate.public_key():
        raise RefusedError(f"opcua.{key_name} is not the key of opcua.{name}")
    return certificate, key


def _application_uri(certificate: x509.Certificate) -> str | None:
    """A server refuses a client that calls itself by another name than its certificate does."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            uris = extension.value.get_values_for_type(x509.UniformResourceIdentifier)
            return next(iter(uris), None)
    return None
