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
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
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
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_pages(page, tmp_path, monkeypatch):
    """A page's blocks form one script, which checks its own claims with assert."""
    script = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
    assert "assert " in script
    for peer in re.findall(
        r"^(?:from|import) (cvxpy|sklearn|skimage|simpeg|pygimli)", script, re.M
    ):
        pytest.importorskip(peer)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text(script, "utf-8")
    runpy.run_path("page.py")


def test_the_reference_covers_the_public_names():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    modules = ["problems", "plots", "diagnostics", "compat", "imaging", "tomography"]
    wanted = {"sgks_kernels", *(f"sgks_fast.{name}" for name in [*sgks_fast.__all__, *modules])}
    assert set(re.findall("^::: (.*)", text, re.M)) == wanted
    for module in [sgks_kernels, *(importlib.import_module(f"sgks_fast.{m}") for m in modules)]:
        assert all(getattr(module, name).__doc__ for name in module.__all__)  # Or it is left out.


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/**/*.md")), ids=lambda page: page.stem)
def test_a_page_is_short(page):
    prose = re.sub(r"```.*?```|\|| ---", "", page.read_text("utf-8"), flags=re.S)
    assert len(prose.split()) <= 2000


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
