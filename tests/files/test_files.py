import io
import os
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from reference import dense
from sgks_fast._files import Source, atomically
from tables import TABLE, read, save_v73

PLAIN = "1.5 -2000\n0.25 4\n3 1e-100\n"


@pytest.mark.parametrize(
    "content",
    [
        *(
            PLAIN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("Länge Höhe\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        "Scan 12 of the sample\n\n# note\nx y\n" + PLAIN.replace("\n", "\n\n"),
        *(PLAIN.replace(" ", delimiter) for delimiter in (",", ", ", ";", "\t", "   ")),
        *(PLAIN.replace(".", ",").replace(" ", delimiter) for delimiter in ";\t "),
        'x,y\n"1,5","-2000"\n"0,25","4"\n"3","1e-100"\n,\n',
        "sep=;\n1,5;-2000;\n0,25;4;\n3;1E-100;\n;;\n",
        "0.15D+01 −2.0d3\n.25 +4.\n3 0.1-099".replace("0.1-099", "1.0-100"),
    ],
)
def test_text_as_people_save_it(tmp_path, content):
    assert_array_equal(read(tmp_path, content), TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\n1,5\n2,25\n", "line 2: the comma in '1,5' may be a decimal mark"),
        ("1,234\t5\n2,345\t6\n", "line 1.*thousands"),
        ("1,5;2\n3.5;4\n", "line 1: '1,5' has a comma"),
        ("1,234.5\n2,345.5\n17.5\n", "line 3: 1 columns"),
        ("1 2\n\n3\n", "line 3: 1 columns, but line 1 has 2"),
        ("1;;2\n", "line 1: empty field"),
        ("1\n2x\n", "line 2: '2x' is not a number"),
        ("1\n#N/A\n2\n", "line 2: '#N/A' is not a number"),
        ("N/A 2\n3 4\n", "line 1: 'N/A' is not a number"),
        ("1\xa0234\n", "line 1.*not a number"),
        ("1_0\n", "line 1.*not a number"),
        ("", "empty"),
        (bytes(range(256)) * 2 + bytes(8), "not text"),
    ],
)
def test_doubtful_text_is_refused_by_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_one_comma_a_line(tmp_path):
    assert_array_equal(read(tmp_path, "1,5\n2,25\n", decimal="comma"), [[1.5], [2.25]])
    assert_array_equal(read(tmp_path, "1,5\n2,25\n", decimal="point"), [[1, 5], [2, 25]])
    assert_array_equal(read(tmp_path, "1,5\n2,05\n"), [[1.5], [2.05]])


@pytest.mark.parametrize("make", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("kind", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market_as_scipy_writes_it(tmp_path, rng, make, kind):
    M = rng.integers(-9, 9, (4, 4)) / 4
    matrix = {
        "general": M[:3],
        "symmetric": M + M.T,
        "skew-symmetric": M - M.T,
        "hermitian": M + M.T + 1j * (M - M.T),
    }[kind]
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, make(matrix), symmetry=kind)
    saved = stream.getvalue().decode()
    for content in (
        saved,
        saved.replace("\n", "\r\n").replace(".", ",").replace("E", "D").encode("utf-16"),
    ):
        assert_array_equal(dense(read(tmp_path, content)), matrix)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("2 2 99999999999\n1 1 1\n", "line 2 declares"),
        ("2 2 1\n3 1 1\n", "line 3: the position"),
        ("2 2 1\n1 1 1.2.3\n", "line 3.*not a number"),
        ("-2 2 1\n1 1 1\n", "line 2: impossible"),
    ],
)
def test_broken_matrix_market(tmp_path, body, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, "%%MatrixMarket matrix coordinate real general\n" + body)


@pytest.mark.slow
@pytest.mark.parametrize("save", [save_v73, lambda path, **arrays: scipy.io.savemat(path, arrays)])
def test_matlab(tmp_path, save):
    path, arrays = tmp_path / "p.mat", {"A": sp.csc_array(TABLE), "b": TABLE, "z": TABLE + 2j}
    save(path, **arrays)
    for name, array in arrays.items():
        assert_array_equal(dense(Source(path).read(name)), dense(array))
    with pytest.raises(ValueError, match="holds A, b, z, and no L"):
        Source(path).read("L")


@pytest.mark.slow
def test_fields_of_a_struct(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"scan": {"data": TABLE}})
    save_v73(tmp_path / "new.mat", **{"scan/data": TABLE})
    for name in ("old.mat", "new.mat"):
        assert_array_equal(Source.parse(f"{tmp_path / name}:scan.data").read("b"), TABLE)
        with pytest.raises(ValueError, match=r"struct: add one of \.data"):
            Source(tmp_path / name).read("b")


def test_absurd_sizes_are_refused(tmp_path):
    header, archive = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    )
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("b.npy", header.getvalue())
    for content in (header, archive):
        with pytest.raises(ValueError, match="declares the shape"):
            read(tmp_path, content.getvalue())
    save_v73(tmp_path / "huge.mat", b=(10**7, 10**7))
    with pytest.raises(ValueError, match="GB of memory"):
        Source(tmp_path / "huge.mat").read("b")


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    objects = np.array([Marker()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", b=objects)
    np.savez(
        tmp_path / "c.npz", format="csr", shape=(1, 1), data=objects, indices=[0], indptr=[0, 1]
    )
    (tmp_path / "d.npy").write_bytes(pickle.dumps(objects))
    for path in list(tmp_path.iterdir()):
        with pytest.raises(ValueError, match="pickle"):
            Source(path).read("b")
    assert not (tmp_path / "unpickled").exists()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def fail(stream):
        stream.write(b"half")
        raise OSError("disk full")

    (tmp_path / "x").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        atomically(tmp_path / "x", fail)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("x", "old")]


def test_matrix_market_below_a_title_is_not_read_as_a_table(tmp_path):
    with pytest.raises(ValueError, match=r"line 1.*Matrix Market header"):
        read(tmp_path, "Title\n%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 2\n")


@pytest.mark.parametrize("code", [0, 14, 200])
def test_a_damaged_matlab_file_does_not_crash(tmp_path, code):
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"b": TABLE})
    content = bytearray(stream.getvalue())
    content[-TABLE.nbytes - 8] = code  # The type of the values.
    with pytest.raises(ValueError, match="cannot read b"):
        read(tmp_path, bytes(content), "b.mat")
