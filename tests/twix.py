"""Siemens raw files in the layout of VD and later, packed here byte by byte."""

import struct

import numpy as np

END, SYNC, NOISE = 1, 1 << 5, 1 << 25
#: Of a transverse slice, as w, x, y, z.
TRANSVERSE = (0.5**0.5, 0, 0, 0.5**0.5)


def block(data, *, flags=0, line=0, slice_=0, echo=0, repetition=0, ticks=0, centre=(0, 0, 0), turn=TRANSVERSE):
    """One readout `(coils, samples)`: a head of 192 bytes, and one of 32 before each coil."""
    data = np.asarray(data, "<c8")
    size = 192 + len(data) * (32 + data[0].nbytes)
    counters = (line, 0, slice_, 0, echo, 0, repetition, *[0] * 7)
    head = struct.pack(
        "<IiIII20xQHH14H20x7f64x", size, 7, 1, ticks, 0, flags, *data.shape[::-1], *counters, *centre, *turn
    )
    return head + b"".join(struct.pack("<I20xH6x", 2, coil) + row.tobytes() for coil, row in enumerate(data))


def measurement(blocks, *, signature="SK", position="HFS"):
    dicom = {"tSequenceVariant": signature, "tPatientPosition": position, "ManufacturersModelName": "Made up"}
    sections = {
        "Dicom": "".join(f'<ParamString."{key}"> {{ "{value}" }}\n' for key, value in dicom.items()),
        "MeasYaps": "### ASCCONV BEGIN ###\nsTXSPEC.asNucleusInfo[0].lFrequency = 297200000\n\n### ASCCONV END ###",
    }
    text = b"".join(name.encode() + b"\0" + struct.pack("<I", len(s)) + s.encode() for name, s in sections.items())
    return (
        struct.pack("<II", 8 + len(text), len(sections)) + text + b"".join(blocks) + block(np.zeros((1, 16)), flags=END)
    )


def write_dat(path, *measurements):
    entries, start = b"", 10240
    for body in measurements:
        entries += struct.pack("<IIQQ128x", 1, 1, start, len(body))
        start += len(body)
    path.write_bytes((struct.pack("<II", 0, len(measurements)) + entries).ljust(10240, b"\0") + b"".join(measurements))
    return path
