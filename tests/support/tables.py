"""Writes and reads small tables."""

import h5py
import numpy as np
import scipy.sparse as sp

from sgks_fast._files import Source

TABLE = np.array([[1.5, -2000.0], [0.25, 4.0], [3.0, 1e-100]])


def read(tmp_path, content, name="file.txt", decimal=None):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Source(path, decimal=decimal).read("b")


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if sp.issparse(array):
                group, csc = file.create_group(name), array.tocsc()
                group.attrs["MATLAB_sparse"] = np.uint64(csc.shape[0])
                group.update(data=csc.data, ir=csc.indices.astype("u8"), jc=csc.indptr.astype("u8"))
            elif isinstance(array, tuple):
                file.create_dataset(name, array, float, chunks=(1, 1))
            elif np.iscomplexobj(array):
                file[name] = np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
            else:
                file[name] = array.T
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
