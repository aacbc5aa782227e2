"""Sizes. SGKS_BENCH_SCALE is the image side over the paper's."""

import os

from sgks_fast import problems

SCALE = float(os.environ.get("SGKS_BENCH_SCALE", "0.4"))


def side(full):
    return max(round(full * SCALE), 8)


PROBLEMS = {
    # The default photograph needs matplotlib, which asv's own environments lack.
    "deblur": lambda **options: problems.deblur(image=problems.shepp_logan(side(400)), **options),
    "ct": lambda: problems.ct(side(500)),
    "seismic": lambda: problems.seismic(side(256)),
    "dynamic-ct": lambda: problems.dynamic_ct(side(256)),
}


def unit(name):
    def label(function):
        function.unit = name
        return function

    return label


class Warm:
    """Runs each timed method once in `setup`, so that no sample includes compilation."""

    def setup(self, *parameters):
        self.prepare(*parameters)
        for name in dir(self):
            if name.startswith("time_"):
                getattr(self, name)(*parameters)
