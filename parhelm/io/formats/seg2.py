"""SEG-2, in which engineering seismographs write a file for each shot. It is only read."""

from parhelm.io.formats.interface import Candidate, Evidence, FileFormat
from parhelm.io.seg2_file import is_seg2
from parhelm.io.seg2_records import list_seg2


def _has_signature(file: Candidate) -> bool:
    # SU starts with a trace number, which may be any bytes.
    return is_seg2(file.start) and file.named != "su"


SEG2 = FileFormat(
    name="seg2",
    title="SEG-2",
    endings=(".sg2", ".seg2"),
    recognised_by={
        Evidence.SIGNATURE: _has_signature,
        Evidence.ENDING_ALONE: lambda file: file.named == "seg2",
    },
    read_records=list_seg2,
)
