"""python -m asv_benchmarks.compare [race]: prints Markdown tables, and progress to stderr."""

import argparse

from . import (
    beams,
    beyond,
    cones,
    constrained,
    counts,
    dropin,
    files,
    fits,
    images,
    instruments,
    kinks,
    limits,
    loops,
    meshes,
    nonlinear,
    processors,
    quality,
    ranks,
    scans,
    stopping,
    tikhonov,
    uncertainty,
    volumes,
    wide,
)
from .timing import machine

RACES = {
    "wide": wide.race,
    "grid-speed": tikhonov.table,
    "mesh-speed": meshes.race,
    "mesh-growth": meshes.limits,
    "thread-pools": loops.race,
    "small-speed": dropin.small,
    "first-call": dropin.cold,
    "many-right-hand-sides": dropin.many,
    "probe-cost": tikhonov.probing,
    "sketch-speed": tikhonov.gks,
    "tooth-speed": tikhonov.tooth,
    "without-avx512": processors.without_avx512,
    "kernel-speed": limits.kernel_table,
    "threads-and-memory": limits.scaling,
    "grid-growth": limits.growth,
    "stopping": stopping.race,
    "lam-white-noise": quality.rules,
    "lam-other-noise": quality.real_noise,
    "lam-tv": quality.tv_rules,
    "lam-textbook": quality.textbook,
    "lam-images": images.lams,
    "lam-speed": beyond.choice,
    "tv-speed": beyond.tv,
    "exact-terms": kinks.seeded,
    "curve-speed": kinks.curves,
    "denoising-speed": kinks.denoising,
    "bounds-speed": volumes.bounds,
    "constraint-cost": constrained.race,
    "poisson-lam-cost": counts.choosing,
    "poisson-error": counts.poisson,
    "nonlinear-speed": nonlinear.race,
    "nonlinear-lam": nonlinear.choosing,
    "curve-fits": fits.curves,
    "nonlinear-starts": fits.inversions,
    "error-bands": fits.error_bands,
    "error-bars": uncertainty.accuracy,
    "block-speed": uncertainty.speed,
    "slices-speed": volumes.slices,
    "volume-tv-speed": volumes.mbir,
    "projector-speed": beams.projectors,
    "projector-accuracy": beams.accuracy,
    "projector-growth": beams.growth,
    "beam-speed": beams.solves,
    "full-slice-speed": beams.full_slice,
    "scan-speed": scans.slabs,
    "cone-speed": cones.race,
    "scan-growth": scans.growth,
    "lean": instruments.lean,
    "psf-offset": instruments.psf_offsets,
    "border-gain": images.border,
    "image-error": images.peers,
    "image-growth": images.growth,
    "mpi-speed": ranks.scaling,
    "reading-speed": files.reading,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(
            f"{name:22} {race.__doc__.splitlines()[0]}" for name, race in RACES.items()
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("race", nargs="?", choices=RACES, default="grid-speed")
    parser.add_argument("--problems", nargs="+", choices=tikhonov.RACED)
    parser.add_argument("--peers", nargs="+", help="beside LSQR, only those whose names end so")
    parser.add_argument("--scale", type=float, default=1.0, help="image side over the paper's")
    parser.add_argument("--features", nargs="+", choices=[f.__name__ for f in wide.FEATURES])
    parser.add_argument("--seed", type=int, default=0, help="of the inputs of the race wide")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--budget", type=float, default=2.0, help="a peer's time limit over LSQR's")
    parser.add_argument("--tooth", default="tooth.h5", help="the path of TomoPy's tooth scan")
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    RACES[arguments.race](arguments)
