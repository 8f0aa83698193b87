"""Pixels as a PNG file.

Pillow tries every filter on every row. On flat colours that takes five times as long as using
none, and gives a larger file.
"""

import struct
import zlib

import numpy as np
from jaxtyping import UInt8


def png_bytes(pixels: UInt8[np.ndarray, "height width 4"], dpi: int) -> bytes:
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each begins with its filter
    a_metre = round(dpi / 0.0254)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),  # 8 bits of RGBA
        b"pHYs" + struct.pack(">IIB", a_metre, a_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
