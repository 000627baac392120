"""Where a BACnet device is: on the IP network, or on another network behind a router."""

import ipaddress
import re
from dataclasses import dataclass

PORT = 47808
MAX_NETWORK = 65534

_WRITTEN = re.compile(
    r"(?:(?P<network>\d+):(?P<mac>\d+|0[xX](?:[0-9a-fA-F]{2}){1,7})@)?(?P<host>[\d.]+)(?::(?P<port>\d+))?"
)


@dataclass(frozen=True)
class Address:
    """`host` and `port` are those of the router if there is a `network`."""

    host: str
    port: int = PORT
    network: int | None = None
    mac: bytes = b""

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Reads `HOST[:PORT]` or `NETWORK:MAC@HOST[:PORT]`, and raises ValueError for any other text."""
        parts = _WRITTEN.fullmatch(text.strip())
        if not parts:
            raise ValueError(
                f"expected an IPv4 address such as 192.168.1.20, or NETWORK:MAC@ROUTER such as 5:12@192.168.1.20, "
                f"not {text!r}"
            )
        host = str(ipaddress.IPv4Address(parts["host"]))
        port = int(parts["port"] or PORT)
        if not 0 < port < 65536:
            raise ValueError(f"a port is between 1 and 65535, not {port}")
        if parts["network"] is None:
            return cls(host, port)
        if not 0 < int(parts["network"]) <= MAX_NETWORK:
            raise ValueError(f"a network number is between 1 and {MAX_NETWORK}, not {parts['network']}")
        return cls(host, port, int(parts["network"]), _mac(parts["mac"]))

    @property
    def trunk(self) -> "Address | None":
        """The network that the device shares with others behind its router, or None for a device on IP."""
        return None if self.network is None else Address(self.host, self.port, self.network)

    def __str__(self) -> str:
        station = self.host if self.port == PORT else f"{self.host}:{self.port}"
        if self.network is None:
            return station
        mac = str(self.mac[0]) if len(self.mac) == 1 else f"0x{self.mac.hex()}"
        return f"{self.network}:{mac}@{station}"


def _mac(text: str) -> bytes:
    if not text.isdecimal():
        return bytes.fromhex(text[2:])
    if int(text) > 254:
        raise ValueError(f"an MS/TP address is between 0 and 254, not {text}; write a longer one as 0x0a1b2c")
    return bytes([int(text)])
