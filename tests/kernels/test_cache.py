"""The cache of machine code, in a copy of the kernels with a cache of its own."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sgks_kernels
from sgks_kernels.dense._vector import dot

pytestmark = pytest.mark.slow
CALL = """
import numpy as np
from sgks_kernels.dense._vector import dot
{before}
x = np.ones(3, "{dtype}")
print(dot.serial(x, x), sum(dot.serial.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    source, ignored = Path(sgks_kernels.__file__).parent, shutil.ignore_patterns("__pycache__")
    return Path(shutil.copytree(source, tmp_path / "sgks_kernels", ignore=ignored))


def start(package, dtype="f8", before=""):
    command = [sys.executable, "-B", "-c", CALL.format(dtype=dtype, before=before)]
    return subprocess.Popen(command, cwd=package.parent, stdout=subprocess.PIPE, text=True)


def call(*arguments, **options):
    return start(*arguments, **options).communicate(timeout=300)[0].strip()


def test_an_upgrade_leaves_no_old_code(package):
    assert [call(package), call(package)] == ["3.0 0", "3.0 1"]
    split = package / "compiling/_split.py"  # A callee, in another file than the kernel.
    split.write_text(
        split.read_text("utf-8").replace("return length * np", "return 1 + length * np"), "utf-8"
    )
    assert call(package) == "2.0 0"


def test_nor_does_a_process_that_runs_through_the_upgrade(package):
    upgrade = (
        "import pathlib; split = pathlib.Path('sgks_kernels/compiling/_split.py'); "
        "split.write_bytes("
        "split.read_bytes().replace(b'return length * np', b'return 1 + length * np'))"
    )
    assert [call(package, before=upgrade), call(package)] == ["3.0 0", "2.0 0"]


def test_import_opens_no_cache(package):
    subprocess.check_call([sys.executable, "-B", "-c", "import sgks_kernels"], cwd=package.parent)
    assert not list(package.rglob("__pycache__"))


@pytest.mark.parametrize("library", ["rocket_fft", "numpy"])
def test_nor_does_another_library(package, library):
    assert call(package) == "3.0 0"
    (package.parent / "other.py").write_text(
        f"import numba, {library}; {library}.__version__ += '1'"
    )
    code = f"import other\n{CALL.format(dtype='f8', before='')}"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=package.parent).split() == [
        b"3.0",
        b"0",
    ]


def test_damage_is_mended(package):
    def flip(content):
        return content[:2000] + bytes(64) + content[2064:]

    assert call(package) == "3.0 0"
    for pattern, damage in (("*.nbi", lambda _: b""), ("*.nbc", lambda c: c[:99]), ("*.nbc", flip)):
        for path in package.glob(f"*/__pycache__/{pattern}"):
            path.write_bytes(damage(path.read_bytes()))
        assert call(package) == "3.0 0"
    assert call(package) == "3.0 1"


def test_entries_that_have_changed_places(package):
    """As when two processes without locks have compiled different types at once."""
    assert [call(package), call(package, "f4")] == ["3.0 0"] * 2
    one, other = package.glob("*/__pycache__/*dot_serial*.nbc")
    contents = one.read_bytes(), other.read_bytes()
    one.write_bytes(contents[1])
    other.write_bytes(contents[0])
    assert [call(package), call(package)] == ["3.0 0", "3.0 1"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on files")
def test_a_full_disk(package):
    before = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"
    assert [call(package, before=before), call(package)] == ["3.0 0"] * 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs locks")
def test_processes_do_not_race_to_compile(package):
    children = [start(package) for _ in range(3)]
    assert sorted(child.communicate()[0].strip() for child in children) == [
        "3.0 0",
        "3.0 1",
        "3.0 1",
    ]


def test_later_signatures_keep_the_bits_of_the_serial_build(rng):
    dot(np.ones(2), np.ones(2))
    x = rng.standard_normal(400_000)[::2]
    assert dot(x, x) == dot.serial(x, x)
    assert not dot.targetoptions["parallel"].reduction


@pytest.mark.parametrize(
    "change",
    ["del caching.IndexDataCacheFile", "caching.FunctionCache.save_overload = lambda self, key: 0"],
)
def test_another_numba_costs_one_warning(package, change):
    code = f"from numba.core import caching; {change}\n{CALL.format(dtype='f8', before='')}"
    command = [sys.executable, "-B", "-W", "always", "-c", code + "print(dot(x, x))"]
    done = subprocess.run(command, cwd=package.parent, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["3.0", "0", "3.0"]
    assert done.stderr.count("falls back to plain Numba") == 1
    assert not list(package.rglob("*.nbc"))


def test_a_fault_of_the_cache_is_logged(package):
    assert call(package) == "3.0 0"
    for path in package.glob("*/__pycache__/*.nbi"):
        path.write_bytes(b"")
    before = "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout)"
    assert "the cache could not read its index" in call(package, before=before)
