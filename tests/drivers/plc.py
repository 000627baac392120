"""An OPC UA server on loopback, from asyncua."""

from datetime import UTC, datetime

from asyncua import Server, ua
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from tests.drivers.controllers import Background
from tests.ingest.rig import free_port

NAMESPACE = "urn:test:plc"
PASSWORD = "a long password"


def write_identity(folder, name):
    """Writes a self-signed certificate as NAME.der, and its key as NAME.pem."""
    key = cert_gen.generate_private_key()
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    names = [x509.UniformResourceIdentifier(f"urn:test:{name}")]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(serialization.Encoding.DER))
    (folder / f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))


class Operator:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("operator", PASSWORD) else None


class Plc(Background):
    """Loading the standard nodes takes seconds, so one server can be reset and used again."""

    def __init__(self):
        super().__init__()
        self.server = Server()
        self.running = False
        self.nodes = []
        self.run(self.server.init())
        self.namespace = self.run(self.server.register_namespace(NAMESPACE))
        self.anybody = self.server.iserver.user_manager
        self.reset()

    def reset(self, port=None):
        self.stop()
        space = self.server.iserver.aspace  # the server's own way to delete a node takes half a second
        for node in self.nodes:
            del space[node.nodeid]
        objects = space[self.server.nodes.objects.nodeid]
        objects.references = [reference for reference in objects.references if reference.NodeId in space]
        self.folder = self.run(self.server.nodes.objects.add_folder(self.node_id("Plant"), f"{self.namespace}:Plant"))
        self.nodes = [self.folder]
        self.url = f"opc.tcp://127.0.0.1:{port or free_port()}"
        self.server.set_endpoint(self.url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self.server.set_certificate_validator(None)
        self.server.iserver.certificate = self.server.iserver.private_key = None
        self.server.iserver.set_user_manager(self.anybody)
        return self

    @property
    def source(self):
        return f"driver: opcua, url: '{self.url}', timeout: 20s"

    def node_id(self, name):
        return ua.NodeId(name, self.namespace)

    def add(self, name, value, variant_type=None, unit=None, parent=None):
        browse_name = f"{self.namespace}:{name}"
        node = self.run((parent or self.folder).add_variable(self.node_id(name), browse_name, value, variant_type))
        if unit:
            information = ua.EUInformation(DisplayName=ua.LocalizedText(unit))
            self.nodes.append(
                self.run(node.add_property(self.node_id(f"{name}.unit"), "0:EngineeringUnits", information))
            )
        self.nodes.append(node)
        return node

    def write(self, name, value, status="Good", at=None):
        stamp = datetime.now(UTC) if at is None else datetime.fromtimestamp(at, UTC)
        data = ua.DataValue(ua.Variant(value), ua.StatusCode(getattr(ua.StatusCodes, status)), SourceTimestamp=stamp)
        self.run(self.server.write_attribute_value(self.node_id(name), data))

    def encrypt(self, folder):
        self.run(self.server.load_certificate(folder / "plc.der"))
        self.run(self.server.load_private_key(folder / "plc.pem"))
        self.server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])

    def require_login(self):
        self.server.iserver.set_user_manager(Operator())

    def start(self):
        self.server._policies.clear()
        self.server.iserver.endpoints.clear()
        self.run(self.server.start())
        self.running = True
        return self

    def stop(self):
        if self.running:
            self.run(self.server.stop())
            self.running = False

    def close(self):
        self.stop()
        super().close()
