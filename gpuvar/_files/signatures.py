"""Recognises unsupported formats by their first bytes, and says how to convert each."""

import re

from .table import FileError

AFTER_LOADING = "and pass the arrays to gpuvar.estimate, or save them as .npy or CSV"
_FROM_R = "write it out from R with write.csv"
_TRAJECTORY = "compute a series from it with the tools of the program that wrote it"
_PIPE = "pipe it from {} -dc, with - as the file"
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Excel file", "save it as plain .xlsx or CSV"),
    rb"MATLAB 7\.3": ("a MATLAB file, in HDF5", f"load it with h5py, {AFTER_LOADING}"),
    rb"MATLAB 5\.0": ("a MATLAB file", f"load it with scipy.io.loadmat, {AFTER_LOADING}"),
    rb"CDF[\x01\x02\x05]": ("a classic NetCDF file", f"load it with xarray, {AFTER_LOADING}"),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", f"load it with pyhdf, {AFTER_LOADING}"),
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file (.rds or .RData)", _FROM_R),
    rb"\x80[\x02\x03][^0-9]|\x80[\x04\x05]\x95": (
        "a Python pickle, which is never loaded here",
        f"load it yourself if you trust it, {AFTER_LOADING}",
    ),
    rb"ARROW1\0|FEA1": ("an Arrow or Feather file", "save it as Parquet"),
    rb"SQLite format 3\0": ("an SQLite database", "export a table as CSV"),
    rb"SIMPLE  = ": ("a FITS file", f"load it with astropy, {AFTER_LOADING}"),
    rb"root\0": ("a ROOT file", f"load it with uproot, {AFTER_LOADING}"),
    rb"<stata_dta>": ("a Stata file", "export it as CSV"),
    rb"\$FL[23]@": ("an SPSS file", "export it as CSV"),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS data set", "export it as CSV"),
    rb"\xff\xff\x26\xfd": ("a GROMACS energy file (.edr)", "write an .xvg with gmx energy"),
    rb"\0\0\x07[\xc9\xcb]": ("a GROMACS trajectory", _TRAJECTORY),
    rb"T\0\0\0CORD": ("a DCD trajectory", _TRAJECTORY),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _PIPE.format("zstd")),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _PIPE.format("lz4")),
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": ("a 7z, RAR or tar archive", "unpack it first"),
    rb"%PDF-": ("a PDF document", "give the data as CSV"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("an image", "give the data as CSV"),
}


def reject_unsupported(head: bytes) -> None:
    for signature, (name, advice) in _UNSUPPORTED.items():
        if re.match(signature, head):
            raise FileError(f"it is {name}: {advice}")
