"""The way to do without the refiner that is the default for slices with `[coils]`."""

from sparkling_core import Design, FloatArray, Job, Refiner


class NoRefiner(Refiner):
    """Leaves the design as it is."""

    name = "none"

    def refine(self, job: Job, design: Design) -> FloatArray:
        return design.k
