"""Which reader a file needs. Its first bytes decide, since names are often wrong."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

from tfit.errors import InputError
from tfit.io import avantes, encoding, jcamp, npy, sif, spc, spe, xlsx
from tfit.io.columns import interpret
from tfit.io.recording import Choices, Recording, check_size
from tfit.io.table import Table, parse_table, too_many_rows
from tfit.spectrum import MAX_POINTS

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file; save it as .xlsx or .csv",
    b"\x89HDF": "an HDF5 file; save the spectra as .npz",
    b"MATLAB ": "a MATLAB file; save the spectra as text",
    b"PAR1": "a Parquet file; pass its DataFrame, or save it as .csv",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    **dict.fromkeys((b'{"', b"{\n", b"{\r", b"[{"), "JSON; save the spectrum as a table"),
    b"%PDF": "a PDF document, not a spectrum",
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"), "a picture, not a spectrum file"),
    b"version https://git-lfs": "a Git LFS pointer; fetch the file that it stands for",
}


def open_recording(path: Path, choices: Choices) -> Recording:
    head = _head(path)
    if head.startswith(sif.MAGIC):
        return sif.read_sif(path, choices)
    if head.startswith(npy.MAGIC):
        return npy.read_npy(path, choices)
    if head.startswith(b"PK\x03\x04"):
        return xlsx.read_xlsx(path, choices) if _is_workbook(path) else npy.read_npz(path, choices)
    if avantes.is_avantes(head):
        return avantes.read_avantes(path, choices)
    if spe.is_spe(path, head):
        return spe.read_spe(path, choices)
    if spc.is_spc(head):
        return spc.read_spc(path, choices)
    if jcamp.is_jcamp(head.decode(encoding.encoding_of(head), "replace")):
        return jcamp.read_jcamp(_lines(path, head), choices)
    return interpret(parse_table(_lines(path, head)), choices, "text table")


def open_table(path: Path) -> Table:
    """The table in a text file, a workbook or a .npy file."""
    head = _head(path)
    if head.startswith(npy.MAGIC):
        return npy.npy_table(path)
    if head.startswith(b"PK\x03\x04") and _is_workbook(path):
        return xlsx.sheet_table(path)
    return parse_table(_lines(path, head))


def _head(path: Path) -> bytes:
    if path.is_dir():
        raise InputError("it is a folder, not a file")
    if path.exists() and not path.is_file():
        raise InputError("it is a pipe or a device; save its contents to a file")
    with path.open("rb") as file:
        head = file.read(encoding.HEAD_BYTES)
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"it is {what}")
    return head


def _lines(path: Path, head: bytes) -> Iterator[str]:
    check_size(size := path.stat().st_size)
    if size > 2 * MAX_POINTS and encoding.count_lines(path) > MAX_POINTS + 10_000:  # far quicker than parsing them
        raise too_many_rows()
    return encoding.read_lines(path, head)


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    except zipfile.BadZipFile:
        raise InputError("it is a workbook or archive that is cut short or damaged") from None
    if any(name.endswith(".npy") for name in sizes):
        return False
    if "xl/workbook.xml" not in sizes:
        raise InputError("it is a zip archive, but neither .xlsx nor .npz; export the spectrum as text")
    check_size(sum(sizes.values()))
    return True
