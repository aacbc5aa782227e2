"""python -m asv_benchmarks.compare [race]: prints Markdown tables, and progress to stderr."""

import argparse

from . import (
    beams,
    beyond,
    counts,
    dropin,
    files,
    images,
    limits,
    loops,
    meshes,
    processors,
    quality,
    ranks,
    scans,
    tikhonov,
    volumes,
)
from .timing import machine

RACES = {
    "peers": tikhonov.table,
    "meshes": meshes.race,
    "mesh-limits": meshes.limits,
    "loops": loops.race,
    "small": dropin.small,
    "cold": dropin.cold,
    "many": dropin.many,
    "probing": tikhonov.probing,
    "gks": tikhonov.gks,
    "tooth": tikhonov.tooth,
    "haswell": processors.without_avx512,
    "kernels": limits.kernel_table,
    "scaling": limits.scaling,
    "growth": limits.growth,
    "rules": quality.rules,
    "noise": quality.real_noise,
    "tv-rules": quality.tv_rules,
    "textbook": quality.textbook,
    "honesty": quality.honesty,
    "choice": beyond.choice,
    "tv": beyond.tv,
    "bounds": volumes.bounds,
    "poisson": counts.poisson,
    "slices": volumes.slices,
    "svmbir": volumes.mbir,
    "projectors": beams.projectors,
    "beam-accuracy": beams.accuracy,
    "beam-solves": beams.solves,
    "beam-growth": beams.growth,
    "full-slice": beams.full_slice,
    "slabs": scans.slabs,
    "slab-growth": scans.growth,
    "image-lam": images.lams,
    "border": images.border,
    "skimage": images.peers,
    "image-growth": images.growth,
    "mpi": ranks.scaling,
    "files": files.reading,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(
            f"{name:13} {race.__doc__.splitlines()[0]}" for name, race in RACES.items()
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("race", nargs="?", choices=RACES, default="peers")
    parser.add_argument("--problems", nargs="+", choices=tikhonov.RACED)
    parser.add_argument("--peers", nargs="+", help="beside LSQR, only those whose names end so")
    parser.add_argument("--scale", type=float, default=1.0, help="image side over the paper's")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--budget", type=float, default=2.0, help="a peer's time limit over LSQR's")
    parser.add_argument("--tooth", default="tooth.h5", help="the path of TomoPy's tooth scan")
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    RACES[arguments.race](arguments)
