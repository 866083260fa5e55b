"""Strategies that design all shots in one descent."""

import numpy as np

from sparkling_core import FloatArray, Job, Strategy


class _AllAtOnce(Strategy):
    def design(self, job: Job) -> FloatArray:
        return job.descend([job.task("all shots", job.sampling())])[0]

    def echo_reach(self, job: Job) -> FloatArray:
        sampling = job.sampling()
        return np.asarray(abs(job.initial(sampling)[:, sampling.echo_index]).max(0))


class Planar(_AllAtOnce):
    """One 2D design, played on every slice (Lazarus et al. 2019)."""

    name = "2d"
    dims = 2


class Full3d(_AllAtOnce):
    """All shots of a volume at once (Chaithya et al. 2021)."""

    name = "full-3d"
    dims = 3
