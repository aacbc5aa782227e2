"""Threads, forks, caches and signals. Each case runs in a process of its own."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import sgks_fast
import sgks_kernels

PRELUDE = """
import numba, numpy as np
from sgks_fast import problems, solve

def job(_=None):
    p = problems.ct(96)  # Large enough for the threaded kernels.
    return solve(p.A, p.b, p.L, p.lam, maxiter=20).x
"""
pytestmark = pytest.mark.slow
LAYERS = ["workqueue", "omp", "tbb"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def python(folder, code, **variables):
    script = folder / "script.py"
    if not script.exists():  # Writing it again would invalidate its Numba cache.
        script.write_text(code)
    # pip puts TBB where the loader does not look.
    libraries = os.pathsep.join(filter(None, [f"{sys.prefix}/lib", os.getenv("LD_LIBRARY_PATH")]))
    environment = os.environ | {"LD_LIBRARY_PATH": libraries, "NUMBA_NUM_THREADS": "2"} | variables
    done = subprocess.run(
        [sys.executable, script],
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
        cwd=folder,
    )
    if "No threading layer could be loaded" in done.stderr:
        pytest.skip("this threading layer is not installed")
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def program(body):
    return (
        f"{PRELUDE}\nif __name__ == '__main__':\n{textwrap.indent(textwrap.dedent(body), '    ')}"
    )


@pytest.mark.parametrize("layer", LAYERS)
def test_python_threads(tmp_path, layer):
    code = program("""
        from concurrent.futures import ThreadPoolExecutor
        results = list(ThreadPoolExecutor(4).map(job, range(8)))
        print(all((x == job()).all() for x in results), numba.threading_layer())
    """)
    assert python(tmp_path, code, NUMBA_THREADING_LAYER=layer) == f"True {layer}"


@posix
@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_workers_before_and_after_the_parent_has_solved(tmp_path, layer, start):
    code = program(f"""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        results = []
        for _ in range(2):
            with ProcessPoolExecutor(2, multiprocessing.get_context("{start}")) as pool:
                results += pool.map(job, range(2))
            results.append(job())
        print(all((x == results[0]).all() for x in results))
    """)
    assert python(tmp_path, code, NUMBA_THREADING_LAYER=layer) == "True"


@posix
def test_import_in_a_child_of_a_threaded_parent(tmp_path):
    code = f"""
import multiprocessing, numba
numba.get_num_threads()
child = multiprocessing.get_context("fork").Process(target=exec, args=({PRELUDE + "job()"!r}, {{}}))
child.start()
child.join()
print(child.exitcode)
"""
    assert python(tmp_path, code, NUMBA_THREADING_LAYER="omp") == "0"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a fork")
def test_import_in_a_child_of_a_plain_fork(tmp_path):
    code = f"""
import os, numba
numba.get_num_threads()
if not os.fork():
    exec({PRELUDE + "job()"!r})
    os._exit(0)
print(os.wait()[1])
"""
    assert python(tmp_path, code, NUMBA_THREADING_LAYER="omp") == "0"


def test_without_the_compiler(tmp_path):
    """Every kernel, and solves that use the hand-written instructions."""
    code = f"""{CALLER}
import warnings
from sgks_fast import SGKS, Convolution, IsotropicTV, Slices, problems, solve
from sgks_fast._preconditioners.symbols import transform

warnings.simplefilter("error")
p, blur = problems.ct(8), Convolution([1, 2, 1], 40)
x = [
    [use(sgks_kernels, *plans())],
    solve(p.A, p.b, p.L, 1.0, method=SGKS(sketch_size=40), maxiter=5).x,
    solve(p.A, p.b, p.L, 1.0, penalty=IsotropicTV(), bounds=(0, 1), maxiter=3).x,
    solve(Slices(p.A, 5), np.tile(p.b, 5), lam=1.0, method="cg").x,
    blur @ np.arange(40),
    Convolution(np.tri(15, 14), (20, 21)) @ np.arange(420),
    transform(2, np.arange(12.0).reshape(3, 4)).ravel(),
]
print(*np.concatenate(x))
"""
    plain, compiled = (python(tmp_path, code, NUMBA_DISABLE_JIT=flag).split() for flag in "10")
    assert list(map(float, plain)) == pytest.approx(list(map(float, compiled)), rel=1e-3, abs=1e-4)


def test_thread_settings_are_left_alone(tmp_path):
    code = program("""
        import os
        before = dict(os.environ)
        try:
            print(numba.threading_layer())
        except ValueError:
            print("no pool")
        numba.set_num_threads(1)
        job()
        print(numba.get_num_threads(), dict(os.environ) == before)
    """)
    assert python(tmp_path, code).splitlines() == ["no pool", "1 True"]


@posix
def test_ctrl_c_stops_within_an_iteration(tmp_path):
    code = program(f"""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        p, seen, sent, expected = problems.ct(96), [], [], job()

        def interrupt():
            os.kill(os.getpid(), {int(signal.SIGINT)})
            sent.append(len(seen))

        def watch(state):
            seen.append(state)
            if state.iteration == 10:
                threading.Timer(0.002, interrupt).start()

        try:
            solve(p.A, p.b, p.L, 1e-9, tol=0, callback=watch)
        except KeyboardInterrupt as error:
            print((job() == expected).all(), len(seen) - sent[0] <= 1)
            stop = lambda state: state.iteration == error.result.iterations
            print((solve(p.A, p.b, p.L, 1e-9, tol=0, callback=stop).x == error.result.x).all())
    """)
    assert python(tmp_path, code).split() == ["True"] * 3


@posix
def test_install_without_a_writable_cache(tmp_path):
    """Files stand where the cache folders would go, which stops root too."""
    for package in (sgks_fast, sgks_kernels):
        source = Path(package.__file__).parent
        shutil.copytree(
            source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for package in (tmp_path / "sgks_kernels").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    code = program("""
        import scipy.sparse as sp, sgks_kernels
        x = solve(sp.csr_array([[1.0], [1.0]]), [5.0, 1.0], lam=1, method="cg").x
        kernel = sgks_kernels.csr_fused.serial
        print(x.round(9), len(kernel.signatures), kernel.stats.cache_path)
    """)
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), f"{os.devnull}/cache")
    assert python(tmp_path, code, **nowhere) == "[2.] 1 None"


CALLER = """
import sys
import numba, numpy as np
import sgks_kernels
from sgks_kernels import serial

def use(k, blur, cosines):
    indptr, indices, data = np.array([0, 1, 3], np.int32), np.array([0, 0, 1], np.int32), np.ones(3)
    x, y, none, one = np.array([1.0, 2.0]), np.empty(2), np.empty(0), np.empty(1)
    work, shape = k.csr_workspace(indptr, indices, 2, 2), np.array([2])
    k.csr_matvec(indptr, indices, data, x, y)
    k.csr_rmatvec(indptr, indices, data, y, x, work)
    k.csr_fused(indptr, indices, data, x, none, none, none, y, work)
    k.csr_add_normal(indptr, indices, data, 1.0, x, y, work)
    matrix = np.ones((2, 2))
    k.dense_fused(matrix, x, none, none, none, y, k.dense_workspace(matrix, 2, np.float64))
    k.stencil_add_normal(shape, np.ones(1), 1.0, x, y)
    k.stencil_matvec(shape, np.ones(1), y, one)
    k.stencil_rmatvec(shape, np.ones(1), one, x)
    k.basis_matvec(np.eye(2), x, y)
    k.basis_rmatvec(np.eye(2), y, x)
    k.sparse_sketch(np.array([0, 3], np.uint16), x, y)
    k.srtt_apply(y, x, k.srtt_plan(np.ones(2, np.int8), np.array([1, k.srtt_length(2, 2) - 1]), 1))
    tiles = k.tiles_pack(indptr, indices, data, none, 2, 2)
    k.tiles_product(tiles, x, none, y)
    blocks = k.slices_pack(indptr, indices, data, 2)
    lanes = k.slices_workspace(blocks, 2, np.float32)
    k.slices_matvec(blocks, y, x, lanes)
    k.slices_rmatvec(blocks, x, y, lanes)
    image, centres = np.ones(4), np.full((1, 2), 0.5)
    beam = k.parallel_plan(2, np.array([30.0]), 2, 1.0, centres[0, :1])
    bands = k.parallel_workspace(beam, 1, np.float64)
    k.parallel_rmatvec(beam, y, image, bands)
    k.parallel_matvec(beam, image, y, bands)
    cone = k.cone_plan((1, 2, 2), np.array([30.0]), (1, 2), 5.0, 7.0, 1.0, centres)
    sums = k.cone_workspace(cone, 2)
    k.cone_rmatvec(cone, y, image, sums)
    k.cone_matvec(cone, image, y, sums)
    k.fan_rmatvec(cone, y, image)
    k.fan_matvec(cone, image, y)
    k.convolution_rmatvec(blur, y, x)
    k.convolution_matvec(blur, x, y)
    k.cosine_solve(cosines, y, x)
    small, X, report = k.active_plan(matrix, np.eye(2)), np.zeros((1, 2)), np.empty((1, 6))
    k.active_solve(small, np.ones(2), X[0] - 9, X[0] + 9, matrix[:1], np.ones(1), X, report)
    factor, sines = np.zeros((1, 2)), np.zeros((1, 2))
    k.givens_append(factor, sines, 0, x)
    k.givens_apply(factor, sines, 0, y)
    k.householder_append(factor, one, 0, y)
    k.householder_apply(factor, one, 0, x)
    k.solve_upper(factor, x[:1])
    k.solve_upper_transposed(factor, x[:1])
    return x[0] + x[1] + X[0, 0]

def plans():
    k = sgks_kernels
    return k.convolution_plan([1, 2, 1], [2]), k.cosine_plan([1, 2, 1], [2], [1], 1)
"""


@pytest.mark.parametrize("module", ["sgks_kernels", "serial"])
def test_every_kernel_from_cached_user_code(tmp_path, module):
    """The kernels are cached before the caller is compiled, which is when Numba would crash."""
    assert all(f"k.{name}(" in CALLER for name in sgks_kernels.__all__ if name != "serial")
    code = (
        CALLER.replace("use(k, ", "use(").replace(" k.", f" {module}.")
        + f"""
compiled = numba.njit(cache=True)(use)

@numba.njit(cache=True, parallel={module == "serial"})
def many(blurs, cosines):
    out, (shape, factors) = np.empty(4), cosines
    for i in numba.prange(4):
        out[i] = compiled(blurs[np.int64(i)], (shape, factors))
    return out

values = many(numba.typed.List([plans()[0] for _ in range(4)]), plans()[1])
print(np.allclose(values, use(*plans())),
      sum(many.stats.cache_hits.values()), "sgks_fast" in sys.modules)
"""
    )
    (tmp_path / "warm").mkdir()
    python(tmp_path / "warm", CALLER + f"use({module}, *plans())")
    runs = [python(tmp_path, code, NUMBA_THREADING_LAYER="workqueue") for _ in range(2)]
    assert runs == ["True 0 False", "True 1 False"]
