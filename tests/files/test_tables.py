"""Files from pandas, R and Octave; pipes and .gz; and the libraries that read plain files."""

import gzip
import io
import os
import subprocess
import threading
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from reference import dense, minimiser
from sgks_fast._cli import main
from sgks_fast._files import Source
from tables import TABLE, read, save_v73

A, B = np.array([[4, 1, 0], [0, 5, 2], [0, 0, 6], [1, 1, 3]]), np.array([1.5, 2.5, 3.5, -1])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_solves(files, A=A, b=B):
    assert main(f"solve {files} --lam 1 --tol 1e-10 --quiet".split()) == 0
    assert_allclose(np.load("x.npy"), minimiser(A, b, None, 1))


@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize("index", [False, True])
def test_pandas(sep, index):
    pd.DataFrame(1.0 * A, list("wxyz") if sep == ";" else None).to_csv(
        "A.csv", sep=sep, index=index
    )
    pd.Series(B).to_csv("b.csv", sep=sep, index=index)
    assert_solves("A.csv b.csv")


@pytest.mark.parametrize(("flag", "other"), [("header", "index"), ("index", "header")])
def test_a_row_or_column_of_counts_needs_a_flag(capsys, flag, other):
    pd.DataFrame(A).to_csv("A.csv", **{other: False})
    pd.Series(B).to_csv("b.csv", **{other: False})
    assert main(["solve", "A.csv", "b.csv"]) == 2
    assert f"--{flag} yes or --{flag} no" in capsys.readouterr().err
    assert_solves(f"A.csv b.csv --{flag} yes")
    whole = np.loadtxt("A.csv", delimiter=",")
    np.save("b.npy", np.ones(len(whole)))
    assert_solves(f"A.csv b.npy --{flag} no", whole, np.ones(len(whole)))


def test_the_size_tells_a_first_zero_from_a_header(tmp_path):
    np.save("A.npy", A)
    (tmp_path / "b.txt").write_text("0\n1\n2.5\n3\n")
    assert_solves("A.npy b.txt", b=[0, 1, 2.5, 3])


@pytest.mark.parametrize(
    "content",
    [
        '"","V1","V2"\n"1",1.5,-2000\n"2",0.25,4\n"3",3,1e-100\n',
        '"a" "b"\n"1" 1.5 -2000\n"2" .25 4\n"3" 3 1e-100\n',
    ],
)
def test_the_row_names_of_r(tmp_path, content):
    assert_array_equal(read(tmp_path, content), TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2\n1.5,2,\n3,4,\n", "line 2: 2 columns"),
        ("a,b\n1.5,fine\n", "give FILE:NAME"),
        *((f"{first}\n2.5\n3.5\n", "line 1.*not a number") for first in ("O.5", "NA", "?15", "--")),
    ],
)
def test_gaps_and_damage_are_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"sep": " "}], ids=str
)
def test_a_named_column(options):
    times = pd.date_range("2026-01-01 10:00", periods=4)
    remarks = ["", 'a, "b"', "two\nlines", "x;y"]
    pd.DataFrame({"time": times, "U: volts": B, "remark": [r or "-" for r in remarks]}).to_csv(
        "t.csv", index=False, **options
    )
    assert_array_equal(Source.parse("t.csv:U: volts").read("b").ravel(), B)
    with pytest.raises(ValueError, match="no column with the heading 'I'"):
        Source.parse("t.csv:I").read("b")
    assert_array_equal(Source.parse("t.csv:u: Volts").read("b").ravel(), B)


def test_a_heading_in_another_case():
    Path("t.csv").write_text("T,t,SIGNAL,Gain,GAIN\n1,2,3,4,5\n6,7,8,9,10\n")
    assert Source.parse("t.csv:signal").read("b").ravel().tolist() == [3, 8]
    assert Source.parse("t.csv:t").read("b").ravel().tolist() == [2, 7]
    with pytest.raises(ValueError, match="2 columns"):
        Source.parse("t.csv:gain").read("b")


@pytest.mark.parametrize("units", ["s,V", "[ms],[a.u.]", "(µs),1/cm", "s,", "s,-"])
def test_a_row_of_units_is_passed_over(units):
    Path("t.csv").write_text(f"time,signal\n{units}\n0.5,2.5\n1.5,3.5\n")
    assert Source.parse("t.csv:signal").read("b").ravel().tolist() == [2.5, 3.5]
    assert Source.parse("t.csv").read("b").ravel().tolist() == [0.5, 2.5, 1.5, 3.5]


@pytest.mark.parametrize("row", ["0.1,NA", "n/a,n/a", "0.1,V"])
def test_a_missing_value_is_no_unit(row):
    Path("t.csv").write_text(f"time,signal\n{row}\n0.5,2.5\n1.5,3.5\n")
    with pytest.raises(ValueError, match="line 2"):
        Source.parse("t.csv:signal").read("b")


def octave(name, kind, body, **keys):
    lines = "".join(
        f"# {key}: {value}\n" for key, value in {"name": name, "type": kind, **keys}.items()
    )
    return f"{lines}{body}\n\n\n"


@pytest.mark.parametrize("name", ["p.txt", "p.mat"])
def test_octave(tmp_path, name):
    triplets = "\n".join(f"{i + 1} {j + 1} {A[i, j]}" for i, j in np.argwhere(A))
    (tmp_path / name).write_text(
        "# Created by Octave\n"
        + octave("A", "sparse matrix", triplets, nnz=8, rows=4, columns=3)
        + octave("c", "cell", "", rows=1, columns=1)
        + octave("<cell-element>", "scalar", "7")
        + octave("s", "scalar struct", " 1 1", ndims=2, length=2)
        + octave("b", "int32 matrix", " 2 2\n 1\n 2\n 3\n 4", ndims=2)
        + octave("note", "string", "12", elements=1, length=2)
        + octave("b", "global matrix", "\n".join(map(str, B)), rows=4, columns=1)
        + octave("z", "complex matrix", " (1,2) (NA,0)", rows=1, columns=2)
        + octave("r", "double_range", "# base, limit, increment\n0 0.3 0.1")
        + octave("d", "diagonal matrix", "2\n3", rows=2, columns=3)
    )
    assert_solves(name)
    expected = {"s.b": [[1, 3], [2, 4]], "z": [[1 + 2j, np.nan]], "r": [[0, 0.1, 0.2, 0.3]]}
    for key, value in (expected | {"d": [[2, 0, 0], [0, 3, 0]]}).items():
        assert_allclose(dense(Source.parse(f"{name}:{key}").read("b")), value)
    for key in ("c", "s.note"):
        with pytest.raises(ValueError, match="not numbers"):
            Source.parse(f"{name}:{key}").read("b")


def test_save_ascii(tmp_path):
    np.savetxt("A.mat", A, "%16.8e")
    np.savetxt("b.mat", B, "%16.8e")
    assert_solves("A.mat b.mat")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["table", "datetime", "string", "cell"])
def test_matlab_objects_are_no_numbers(kind):
    save_v73("p.mat", b=np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32))
    with h5py.File("p.mat", "r+") as file:
        file["b"].attrs["MATLAB_class"] = np.bytes_(kind)
    with pytest.raises(ValueError, match=f"b is a {kind}"):
        Source.parse("p.mat").read("b")


@pytest.mark.parametrize("version", ["4", "5"])
def test_one_child_reads_a_whole_mat_file(monkeypatch, version):
    children, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1]
    )
    scipy.io.savemat("p.mat", {"A": A, "b": B, "L": np.eye(3), "w": np.ones(4)}, format=version)
    assert_solves("p.mat --weights p.mat:w")
    assert len(children) == 1


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_compressed_files_and_pipes(tmp_path, monkeypatch):
    with gzip.open("A.mtx.gz", "wb") as stream:
        scipy.io.mmwrite(stream, sp.coo_array(A.astype(np.uint32)))
    text = "\n".join(map(str, B)).encode()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(text))))
    assert_solves("A.mtx.gz -")
    os.mkfifo("pipe")
    np.savez(archive := io.BytesIO(), A=A, b=B)
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[archive.getvalue()]).start()
    assert_solves("pipe")


def test_plain_files_go_to_the_libraries(tmp_path, monkeypatch, rng):
    monkeypatch.setattr("sgks_fast._files.text.read_lines", None)
    M = rng.standard_normal((3000, 4)) * 10.0 ** rng.integers(-200, 200, (3000, 4))
    for options in (
        {},
        {"delimiter": ",", "header": "Höhe,b,c,d", "comments": "", "encoding": "utf-8-sig"},
    ):
        np.savetxt("M.txt", M, **options)
        assert_array_equal(Source(tmp_path / "M.txt").read("A"), M)
    for matrix in (M, sp.coo_array(M), sp.coo_array(M[:4] + M[:4].T)):
        scipy.io.mmwrite("M.mtx", matrix)
        assert_array_equal(dense(Source(tmp_path / "M.mtx").read("A")), dense(matrix))


@pytest.mark.parametrize(
    "value",
    [
        "1.5D+03",
        "1,5",
        "1.0-100",
        "+2",
        "1.2.3",
        "1-5",
        "1e",
        "1e+",
        "1e5.5",
        "1e-2e3",
        "1 2",
        "-",
        "--1",
        "2-.5",
        "0x10",
    ],
)
def test_scipy_gets_no_number_that_it_would_misread(tmp_path, value):
    content = f"%%MatrixMarket matrix coordinate real general\n1 2 2\n1 1 {value}\n1 2 7\n"
    known = {"1.5D+03": 1500, "1,5": 1.5, "1.0-100": 1e-100, "+2": 2}
    if value in known:
        assert_array_equal(dense(read(tmp_path, content)), [[known[value], 7]])
    else:
        with pytest.raises(ValueError, match="line 3"):
            read(tmp_path, content)


def test_both_triangles_are_refused(tmp_path):
    with pytest.raises(ValueError, match="one triangle"):
        read(tmp_path, "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 3\n2 1 3\n")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("b,notes\n2.5,\n4,\n", None),
        (";2.5\n;4\n", None),
        ("t,b,\n1,2.5\n3,4\n", "b"),
        ("t,b,notes\n-,-,\n1,2.5,\n3,4,\n", "b"),
        ("t\tb\n[-]\t%\n1\t2.5\n3\t4\n", "b"),
    ],
)
def test_empty_columns_and_dashes_for_units(tmp_path, content, name):
    (path := tmp_path / "b.csv").write_text(content)
    assert Source(path, name).read("b").tolist() == [[2.5], [4]]


def test_an_empty_column_between_others(tmp_path):
    assert read(tmp_path, "a,,b\n1.5,,2\n3,,4\n").tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("heading", ["T °C", "Größe", "é"])
def test_a_short_table_in_any_encoding(tmp_path, encoding, heading):
    (path := tmp_path / "b.csv").write_bytes(f"t;{heading}\n1;2\n".encode(encoding))
    assert Source(path, heading).read("b").tolist() == [[2]]


@pytest.mark.parametrize(
    ("token", "cause"),
    [("1" * 100_000 + "x", "1,100 digits"), ("1x" * 50_000, "not a number")],
    ids=["digits", "letters"],
)
def test_a_huge_token_gets_a_short_message(tmp_path, token, cause):
    with pytest.raises(ValueError, match=f"line 2: .*{cause}") as caught:
        read(tmp_path, f"3 4\n{token} 2\n")
    assert len(str(caught.value)) < 800
