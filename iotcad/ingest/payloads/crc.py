"""CRC-16/ARC, which DSMR and SDI-12 share: the polynomial 0xA001, least significant bit first, starting from 0."""


def _entry(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc


_TABLE = [_entry(byte) for byte in range(256)]


def crc16(text: str) -> int:
    crc = 0
    for byte in text.encode():
        crc = crc >> 8 ^ _TABLE[(crc ^ byte) & 0xFF]
    return crc
