"""Reading an .npz so that no damage goes unseen. np.load checks neither every CRC nor the zip's directory."""

import io
import math
import struct
import zipfile
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

_END_RECORD = struct.Struct("<4s6xH10x")  # the signature, and the number of members
_END_SIGNATURE = b"PK\x05\x06"


def read_arrays(file: BinaryIO) -> dict[str, Any]:
    """Every array by name. A damaged file raises whatever zipfile or NumPy does, or ValueError."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        file.seek(-_END_RECORD.size - len(archive.comment), io.SEEK_END)
        signature, count = _END_RECORD.unpack(file.read(_END_RECORD.size))
        arrays = {member.filename.removesuffix(".npy"): _as_array(archive.read(member)) for member in members}
    # A damaged length in the directory hides the members that follow, and only their count shows that.
    if signature != _END_SIGNATURE or not count == len(members) == len(arrays):
        raise ValueError("the directory does not list every member once")
    return arrays


def _as_array(member: bytes) -> Any:
    """The array in an .npy, which must be just as long as its header says."""
    stream = io.BytesIO(member)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(stream)
    if dtype.hasobject or math.prod(shape) * dtype.itemsize != len(member) - stream.tell():
        raise ValueError("a member is not as long as its header says")
    return np.frombuffer(member, dtype, offset=stream.tell()).reshape(shape, order="F" if is_fortran else "C")
