"""The distance matrix and the fingerprints as images, since a thousand sensors make a million cells."""

import struct
import zlib

import numpy as np

from iotcad.context.layout import Cluster, Layout

INK = bytes([0x2F, 0x7F, 0xE0])  # one colour of varying opacity suits both a light and a dark page


def in_order(clusters: list[Cluster] | tuple[Cluster, ...]) -> list[Cluster]:
    """Those that stand alone go last."""
    return sorted(clusters, key=lambda cluster: (cluster.alone, cluster.id))


def _rows(layout: Layout) -> list[int]:
    places = {name: place for place, name in enumerate(layout.sensors)}
    return [places[name] for cluster in in_order(layout.clusters) for name in cluster.sensors]


def distances(layout: Layout) -> bytes:
    rows = _rows(layout)
    likeness = 1 - np.nan_to_num(layout.distances[np.ix_(rows, rows)], nan=1.0).clip(0, 1)
    return _png((likeness * 255).astype(np.uint8))


def fingerprints(layout: Layout) -> bytes:
    bits = layout.fingerprints[_rows(layout)].astype(np.uint8) * 220
    return _png(bits if bits.size else np.zeros((1, 1), np.uint8))


def _png(opacity: np.ndarray) -> bytes:
    """`opacity` is (height, width) of uint8."""
    height, width = opacity.shape
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),  # 8 bits a pixel, from a palette
        b"PLTE": INK * 256,
        b"tRNS": bytes(range(256)),
        b"IDAT": zlib.compress(np.pad(opacity, ((0, 0), (1, 0))).tobytes(), 3),  # a row starts with its filter: none
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
