"""Opens a session with an OPC UA server, and says in plain words why that failed."""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from pydantic import Field, field_validator, model_validator

from iotcad.ingest.driver import Duration, FilePath, Secret, Section

logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # it logs a traceback for each failed attempt

PORT = 4840
CLOSE_SECONDS = 2.0  # within the time that a driver has to stop
MIN_SESSION_SECONDS = 60.0  # short, since a PLC has few sessions and a lost one holds its place until it expires

_POLICIES = (  # the strongest first; the standard has withdrawn the others
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


class Server(Section):
    """The keys of a connection."""

    url: str
    username: str | None = Field(None, min_length=1)
    password: Secret | None = None
    plain_password: bool = False
    server_certificate: FilePath | None = None
    certificate: FilePath | None = None
    private_key: FilePath | None = None
    timeout: Duration = Field(10.0, gt=0, le=300)

    @field_validator("url")
    @classmethod
    def _with_port(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc:
            raise ValueError("a login stays out of the URL: use `username` and `password`")
        if parts.scheme != "opc.tcp" or not parts.hostname:
            raise ValueError(f"expected a URL such as opc.tcp://192.168.1.30:{PORT}")
        return url if parts.port else parts._replace(netloc=f"{parts.netloc.removesuffix(':')}:{PORT}").geturl()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        files = (self.server_certificate, self.certificate, self.private_key)
        if any(files) and not all(files):
            raise ValueError("encryption needs all of server_certificate, certificate and private_key")
        return self


@asynccontextmanager
async def session(server: Server) -> AsyncIterator[Client]:
    """Yields a connected client. Any failure of the connection, also later, becomes a ConnectionError."""
    client = Client(server.url, timeout=server.timeout, watchdog_intervall=server.timeout)
    client.name = client.description = "iotcad"
    client.application_uri = "urn:iotcad"
    client.session_timeout = int(1000 * max(MIN_SESSION_SECONDS, 3 * server.timeout))
    try:
        await _prepare(client, server)
        await _connect(client, server)
        yield client
    except (OSError, ua.UaError) as error:
        if isinstance(error, OSError) and error.filename:
            raise
        raise ConnectionError(f"{server.url}: {_cause(error, server)}") from None
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(client.disconnect(), CLOSE_SECONDS)
        client.disconnect_socket()


async def _connect(client: Client, server: Server) -> None:
    try:
        await client.connect()
    except ua.UaStatusCodeError as error:
        status = ua.StatusCode(error.code).name
        if status in _LOGIN_REFUSALS:
            cause = "refuses the username or the password" if server.username else "wants a username and a password"
        elif server.certificate and status.startswith(("BadCertificate", "BadSecurityChecksFailed")):
            cause = f"refuses the certificate {server.certificate.name}: add it to the server's trusted ones"
        else:
            raise
        raise ConnectionError(f"the server {cause} ({status})") from None
    except (ConnectionError, AssertionError):  # asyncua asserts that the server did not refuse the secure channel
        if not server.certificate:
            raise
        raise ConnectionError(
            f"the server refuses the secure channel; does it trust {server.certificate.name}?"
        ) from None


async def _prepare(client: Client, server: Server) -> None:
    """Chooses among the server's endpoints, and gives the client its credentials."""
    endpoints = await client.connect_and_get_server_endpoints()
    if server.server_certificate:
        endpoint = await _encrypt(client, server, endpoints)
    else:
        unsecured = [endpoint for endpoint in endpoints if endpoint.SecurityMode == ua.MessageSecurityMode.None_]
        if not unsecured:
            raise ConnectionError("the server wants encryption: set server_certificate, certificate and private_key")
        endpoint = unsecured[0]
    if not server.username:
        return
    logins = [token for token in endpoint.UserIdentityTokens or () if token.TokenType == ua.UserTokenType.UserName]
    if not logins:
        raise ConnectionError("the server takes no username on this kind of connection")
    password_policy = logins[0].SecurityPolicyUri or security_policies.SecurityPolicyNone.URI
    readable = password_policy == security_policies.SecurityPolicyNone.URI and not server.server_certificate
    if server.password and readable and not server.plain_password:
        raise ConnectionError("the password would travel as plain text: set up encryption, or set plain_password")
    client.set_user(server.username)
    if server.password:
        client.set_password(server.password.reveal())


async def _encrypt(client: Client, server: Server, endpoints: list[ua.EndpointDescription]) -> ua.EndpointDescription:
    """Sets up Sign and Encrypt with the pinned certificate's key, so that no other server can read or answer."""
    assert server.server_certificate and server.certificate and server.private_key
    pinned = _certificate(server.server_certificate)
    own = _certificate(server.certificate)
    key = _private_key(server.private_key, own)
    choices = [
        (policy, endpoint)
        for policy in _POLICIES
        for endpoint in endpoints
        if endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt and endpoint.SecurityPolicyUri == policy.URI
    ]
    if not choices:
        raise ConnectionError("the server does not offer Sign and Encrypt with Basic256Sha256 or a newer policy")
    policy, endpoint = choices[0]
    pinned_bytes = pinned.public_bytes(serialization.Encoding.DER)
    if not (endpoint.ServerCertificate or b"").startswith(pinned_bytes):  # its issuers may follow it
        raise ConnectionError(
            f"the server's certificate is not the one in {server.server_certificate.name}, "
            f"whose SHA-1 thumbprint is {pinned.fingerprint(hashes.SHA1()).hex()}"
        )
    client.application_uri = _application_uri(own, server.certificate)
    await client.set_security(policy, own.public_bytes(serialization.Encoding.DER), key, None, pinned_bytes)
    return endpoint


def _certificate(path: Path) -> x509.Certificate:
    content = path.read_bytes()
    load = x509.load_pem_x509_certificate if b"-----BEGIN" in content else x509.load_der_x509_certificate
    try:
        return load(content)
    except ValueError:
        raise ConnectionError(f"{path} is not a certificate in PEM or DER") from None


def _private_key(path: Path, certificate: x509.Certificate) -> bytes:
    """Returns the key in DER, after checking that it belongs to the certificate."""
    content = path.read_bytes()
    load = serialization.load_pem_private_key if b"-----BEGIN" in content else serialization.load_der_private_key
    try:
        key = load(content, None)
    except (ValueError, TypeError):
        raise ConnectionError(f"{path} is not a private key in PEM or DER without a passphrase") from None
    if key.public_key() != certificate.public_key():
        raise ConnectionError(f"{path} is not the key of `certificate`")
    return key.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _application_uri(certificate: x509.Certificate, path: Path) -> str:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (x509.ExtensionNotFound, IndexError):
        raise ConnectionError(f"{path} has no URI in its subjectAltName, which OPC UA requires") from None


def _cause(error: OSError | ua.UaError, server: Server) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer within {server.timeout:g} s"
    if isinstance(error, socket.gaierror):
        return "no host has this name"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return str(error)
