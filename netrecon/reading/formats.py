"""Which format a file is in, by its first bytes.

The ending of its name plays no part.
"""

import re
import struct
from typing import Literal, TypeAlias

from netrecon.model.errors import InputError

Format: TypeAlias = Literal["text", "HDF5", "NetCDF", "MATLAB", "Parquet", "NumPy", "zip"]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # a user block may come first, as in MATLAB's files

_READ: dict[bytes, Format] = {
    rb"CDF[\x01\x02\x05]": "NetCDF",
    rb"MATLAB 5": "MATLAB",
    rb"PAR1\x15": "Parquet",
    rb"\x93NUMPY": "NumPy",
    rb"PK(?:\x03\x04|\x05\x06)": "zip",
}
_EXPORT = "Export the log as CSV"
_SPICE = "a SPICE raw file. Export the traces as text, as with ngspice's `wrdata` or LTspice's File menu"
_UNWRAP = "which wraps one channel over several values a line. Export it as CSV, with one column for each channel"
_FOREIGN = {
    # A line with -1 opens each data set, and the next has its number. A column of numbers goes on with a third.
    rb" {0,4}-1 *\r?\n +\d{2,4}(?:b | *\r?\n(?! *[-+.\d]+\r?\n))": f"a Universal File (UFF), {_UNWRAP}",
    rb"(?:[^\n]*\n){3}[^\n]{0,40}NPTS[ =,][^\n]{0,40}DT[^\n]*\n *-?[.\d]+(?:[Ee][-+]\d+)?[ -]+[.\d]": (
        f"a PEER strong-motion record (AT2, VT2 or DT2), {_UNWRAP}"
    ),
    rb"Title:.*\nPlotname:": _SPICE,
    rb"(?:\xff\xfe)?T\0i\0t\0l\0e\0:.*P\0l\0o\0t\0n\0a\0m\0e\0": _SPICE,
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password. Save it as a plain .xlsx or CSV",
    rb"\x0e\x03\x13\x01": "an HDF4 file. Convert it with `h4toh5`",
    rb"TDSm": "a LabVIEW TDMS file. Export it as CSV or HDF5",
    rb"SQLite format 3": "an SQLite database. Export the table as CSV",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file. Save it as Parquet",
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run code and is never read. {_EXPORT}",
    rb"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it with `zstd -d`",
    rb"\x04\x22\x4d\x18": "packed with LZ4. Unpack it with `lz4 -d`",
    rb"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    rb"Rar!\x1a": "a RAR archive. Unpack it",
    rb".{257}ustar[\0 ]": "a tar archive. Unpack it with `tar xf`",
    rb"(?:MDF|UnFinMF) +[234]\.\d": f"an ASAM MDF measurement. {_EXPORT}",
    rb"#ROSBAG|\x89MCAP": f"a ROS bag. {_EXPORT}",
    rb"ULog\x01": f"a PX4 ULog file. {_EXPORT}",
    rb"GRIB.{3}[\x01\x02]": "a GRIB file. Convert it to NetCDF",
    rb"SIMPLE  = +T": f"a FITS file. {_EXPORT}",
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file. {_EXPORT}",
    rb"Obj\x01": "an Avro file. Save it as Parquet or CSV",
    rb"RIFF.{4}WAVE": f"a WAV file. {_EXPORT}",
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html))": f"an XML or HTML document. {_EXPORT}",
    rb"\x89PNG|\xff\xd8\xff": f"a picture. {_EXPORT}",
    rb"%PDF-": f"a PDF document. {_EXPORT}",
}


def format_of(label: str, start: bytes) -> Format:
    """The format of a file that starts with these bytes. A known but unsupported one raises InputError."""
    if any(start.startswith(HDF5_SIGNATURE, offset) for offset in HDF5_OFFSETS):
        return "HDF5"
    for signature, name in _READ.items():
        if re.match(signature, start):
            return name
    for signature, what in _FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{label}: this is {what}.")
    return "MATLAB" if _is_matlab_4(start) else "text"


def _is_matlab_4(start: bytes) -> bool:
    """It has no signature, but starts with a type, a shape, a flag for complex numbers, and a name with its length."""
    if len(start) <= 20:
        return False
    for order in "<>":
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", start)
        if kind < 2000 and imaginary < 2 and re.fullmatch(rb"[A-Za-z]\w*\0", start[20 : 20 + length]):
            return True
    return False
