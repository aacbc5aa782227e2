"""The examples in the docstrings, the manual and examples/ all run."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import pytest

import sgks_fast
import sgks_kernels

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


def test_docstrings():
    names = [info.name for info in pkgutil.walk_packages(sgks_fast.__path__, "sgks_fast.")]
    results = [
        doctest.testmod(importlib.import_module(n)) for n in names if not n.endswith("__main__")
    ]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    """A page's blocks form one script, which checks its own claims with assert."""
    script = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
    assert "assert " in script
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text(script, "utf-8")
    runpy.run_path("page.py")


def test_the_reference_covers_the_public_names():
    from sgks_fast import compat, diagnostics, imaging, plots, problems, tomography

    pages = {
        "reference.md": (sgks_fast, problems, plots, diagnostics, compat),
        "scans.md": (tomography,),
        "images.md": (imaging,),
        "kernels.md": (sgks_kernels,),
    }
    for page, modules in pages.items():
        text = (ROOT / "docs" / page).read_text("utf-8")
        assert not [n for m in modules for n in m.__all__ if not re.search(rf"[`.]{n}\b", text)]


def example(monkeypatch, name, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


@pytest.mark.slow
def test_nopython_solver(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    example(monkeypatch, "nopython_solver.py")
    assert float(capsys.readouterr().out.split()[-1]) < 1e-4


@pytest.mark.slow
def test_the_measured_tooth(data, tmp_path, monkeypatch):
    flags = "--centre", 296.2, "--size", 400, "--output", tmp_path / "tooth.png"
    result = example(monkeypatch, "data_exchange.py", data / "tooth.h5", *flags)["result"]
    assert result.converged
    assert result.objective == pytest.approx(13.47650, abs=5e-5)
    assert result.history.residual_norm[-1] == pytest.approx(2.68962, abs=1e-4)
    assert (tmp_path / "tooth.png").exists()


@pytest.mark.slow
def test_the_manuals_pictures(tmp_path, monkeypatch):
    example(monkeypatch, "manual_pictures.py", tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {
        "scans.png",
        "images.png",
        "uncertainty.png",
    }
