"""A command loses no file, and tells nothing of its user."""

import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits

from scans import CENTRE, FLAT, HALF_TURN, counts
from sgks_fast import problems
from sgks_fast._cli import main
from sgks_fast.tomography import reconstruct

SCAN = -np.log(counts(rows=2) / FLAT).astype("f")
CT = ["--values", "integrals", "--centre", str(CENTRE), "--lam", "1", "--quiet"]
DEBLUR = ["--psf", "psf.npy", "--lam", "0.01", "--quiet"]
IMAGE = np.random.default_rng(0).normal(problems.shepp_logan(24), 0.01).astype("f")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("psf.npy", np.outer([1, 2, 1], [1, 2, 1]) / 16)


def virtual(group, name, source, shape):
    (layout := h5py.VirtualLayout(shape, "f"))[:] = h5py.VirtualSource(source, "d", shape)
    group.create_virtual_dataset(name, layout)


@pytest.mark.parametrize("target", ["raw.h5", "middle.h5", "angles.h5"])
def test_a_file_behind_links_and_virtual_datasets(target, capsys):
    with h5py.File("raw.h5", "w") as raw, h5py.File("angles.h5", "w") as angles:
        raw["d"], angles["d"] = SCAN, HALF_TURN
    with h5py.File("middle.h5", "w") as middle, h5py.File("master.h5", "w") as master:
        virtual(middle, "d", "raw.h5", SCAN.shape)
        master["exchange/data"] = h5py.ExternalLink("middle.h5", "d")
        master["exchange/theta"] = h5py.ExternalLink("angles.h5", "d")
    assert main(["ct", "master.h5", *CT, "-o", target]) == 2
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["dataset", "virtual", "mapped", "fits"])
def test_the_file_under_an_array(kind):
    with h5py.File("raw.h5", "w") as raw, h5py.File("master.h5", "w") as master:
        raw["d"] = SCAN
        virtual(master, "d", "raw.h5", SCAN.shape)
    np.save("raw.npy", SCAN)
    fits.writeto("raw.fits", SCAN)
    with h5py.File("raw.h5" if kind == "dataset" else "master.h5") as file:
        data, output = {
            "mapped": (np.asarray(np.load("raw.npy", "r"))[:, :1], "raw.npy"),
            "fits": (fits.getdata("raw.fits", memmap=True), "raw.fits"),
        }.get(kind, (file["d"], "raw.h5"))
        options = {"values": "integrals", "centre": CENTRE, "lam": 1.0}
        with pytest.raises(ValueError, match="is an input"):
            reconstruct(data, HALF_TURN, output=output, **options)
        first = reconstruct(data, HALF_TURN, output="v.npy", **options)  # It keeps that file open.
        assert (
            reconstruct(data, HALF_TURN, output="v.npy", **options).volume == first.volume
        ).all()


@pytest.mark.parametrize("role", ["image", "psf"])
def test_another_file_of_an_ome_series(role, capsys):
    ids = [f"urn:uuid:00000000-0000-0000-0000-00000000000{k}" for k in (0, 1)]
    planes = "".join(
        f'<TiffData FirstC="{k}" IFD="0"><UUID FileName="c{k}.ome.tif">{id}</UUID></TiffData>'
        for k, id in enumerate(ids)
    )
    pixels = '<Pixels DimensionOrder="XYCZT" Type="float" SizeX="24" SizeY="24" SizeC="2" SizeZ="1"'
    for k, id in enumerate(ids):
        xml = f'<OME UUID="{id}"><Image>{pixels} SizeT="1">{planes}</Pixels></Image></OME>'
        tifffile.imwrite(f"c{k}.ome.tif", IMAGE, description=xml, metadata=None)
    image, psf = ("c0.ome.tif", "psf.npy")[:: 1 if role == "image" else -1]
    assert main(["deblur", image, "--psf", psf, "-o", "c1.ome.tif"]) == 2
    assert "is an input" in capsys.readouterr().err


def test_a_start_is_replaced_only_if_its_file_holds_nothing_else():
    np.savez("p.npz", A=np.eye(2), b=[1.0, 2.0])
    for more, status in ({}, 0), ({"notes": 1}, 2):
        scipy.io.savemat("x.mat", {"x": np.ones(2)} | more)
        assert main(["solve", "p.npz", "--lam", "1", "--x0", "x.mat:x", "-o", "x.mat"]) == status


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "limit"),
    [
        (["solve", "p.npz", "--lam", "0.1", "-o", "o.npy"], 300),
        (
            ["solve", "p.npz", "--lam", "0.1", "-o", "o.npy", "--shape", "8x8", "--std", "s.mat"],
            660,
        ),
        (["deblur", "a.tif", *DEBLUR, "-o", "o.tif"], 2500),
        (["deblur", "a.tif", *DEBLUR, "-o", "o.fits"], 5000),
        *(
            (["ct", "s.tif", "--angles", "0:178", *CT, "-o", f"o.{suffix}"], limit)
            for suffix in ("h5", "npy", "tif", "fits")
            for limit in (100, 20_000)
        ),
    ],
)
def test_a_full_disk_leaves_the_old_files(words, limit):
    resource, p = pytest.importorskip("resource"), problems.shaw(64)
    np.savez("p.npz", A=p.A, b=p.b)
    tifffile.imwrite("a.tif", IMAGE)
    tifffile.imwrite("s.tif", SCAN, photometric="minisblack")
    Path(words[words.index("-o") + 1]).write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = subprocess.run(
        [sys.executable, "-m", "sgks_fast", *words],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_x_is_kept_if_its_error_bars_cannot_be_had(capsys):
    np.savez("p.npz", A=np.eye(8), b=np.arange(8.0))
    assert main(["solve", "p.npz", "--lam", "0", "--std", "s.npy"]) == 1
    assert np.load("x.npy") == pytest.approx(np.arange(8.0)) and not Path("s.npy").exists()
    assert "noise: raise --lam" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["tif", "fits", "h5"])
def test_a_result_names_no_folder_and_keeps_its_permissions(tmp_path, suffix):
    with h5py.File("größe=3.h5", "w") as file:
        file["a/exchange/data"], file["a/exchange/theta"] = SCAN, HALF_TURN
    (output := tmp_path / f"o.{suffix}").touch(0o640)
    assert main(["ct", f"{tmp_path}/größe=3.h5:a/exchange", *CT, f"--output={output}"]) == 0
    assert tmp_path.name.encode() not in output.read_bytes()
    assert output.stat().st_mode & 0o777 == 0o640
    if suffix == "h5":
        with h5py.File(output) as file:
            assert "größe=3.h5:a/exchange" in file["exchange/data"].attrs["sgks_command"]


def test_text_in_imagej_stays_text():
    said = {"axes": "CYX", "unit": "um", "note": "007", "Labels": ["é", "1.10"]}
    tifffile.imwrite("t=µ.tif", np.stack([IMAGE] * 2), imagej=True, metadata=said)
    text = tifffile.tiffcomment("t=µ.tif").replace("unit=um", "unit=µm")
    tifffile.tiffcomment("t=µ.tif", text.encode())
    assert main(["deblur", "t=µ.tif", *DEBLUR, "-o", "o.tif"]) == 0
    with tifffile.TiffFile("o.tif") as file:
        assert file.imagej_metadata["Labels"] == said["Labels"]
        lines = file.pages.first.description.encode().decode("unicode_escape").splitlines()
    assert {"unit=µm", "note=007"} <= set(lines) and "deblur 't=µ.tif'" in "".join(lines)


def test_text_in_ome_stays_text():
    names = {"axes": "CYX", "Name": "007", "Channel": {"Name": ["1.10", "a&b <µ>"]}}
    tifffile.imwrite("<a&b>.ome.tif", np.stack([IMAGE] * 2), metadata=names)
    assert main(["deblur", "<a&b>.ome.tif", *DEBLUR, "-o", "o.tif"]) == 0
    (image,) = ET.fromstring(tifffile.tiffcomment("o.tif")).findall("{*}Image")
    assert image.get("Name") == "007" and "<a&b>.ome.tif" in image.findtext("{*}Description")
    assert [each.get("Name") for each in image.iterfind(".//{*}Channel")] == ["1.10", "a&b <µ>"]
