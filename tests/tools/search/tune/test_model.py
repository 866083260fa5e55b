import math

from sparkling_tools.search.tune.model import propose
from sparkling_tools.search.tune.trials import Score, Trial


def test_the_model_finds_a_summit_sooner_than_a_grid():
    def merit(start, point):
        ridge = math.log(point[0] / 0.1) - 0.4 * (point[1] - 1.4)
        return (
            {"radial": 39, "vd-spiral": 40}[start] - 6 * ridge**2 - 0.8 * (point[1] - 1.4) ** 2 - (point[2] - 0.3) ** 2
        )

    def trial(start, point):
        scored = Score(psnr_db=merit(start, point), ssim=0)
        return Trial(number=len(done) + 1, start=start, tables={}, point=point, tuned_on=scored)

    starts, done = ["radial", "vd-spiral"], []
    for start in starts:
        done.append(trial(start, (0.25, 2.0, 0.5)))
    while len(done) < 24:
        done.append(trial(*propose(starts, done, [], "psnr", 0)))
    grid = [
        merit(s, (cutoff, decay, 0.5)) for s in starts for cutoff in (0.05, 0.15, 0.25, 0.35) for decay in (1, 2, 3)
    ]
    assert max(t.tuned_on.psnr_db for t in done) > max(39.9, *grid)
    # Workers that ask at the same moment get different trials.
    running = [trial(*propose(starts, done[:6], [], "psnr", 0))]
    assert math.dist(propose(starts, done[:6], running, "psnr", 0)[1], running[0].point) > 0.02
