from functools import partial

import numpy as np
import pytest

from scans import designed, read_mrd, run_folder
from sparkling_imaging.kspace.samples import Samples
from sparkling_imaging.simulate.head import head_field_ppm, head_water
from sparkling_imaging.simulate.scoring import Scorer
from sparkling_tools.merge import merge
from sparkling_tools.recon import ReconSettings
from sparkling_tools.search.tune.gradients import shot_errors
from sparkling_tools.simulate import Conditions, GradientErrors, phantom, simulate

MATRIX = (48, 35)
IMAGES = [phantom(MATRIX), head_water(MATRIX)]


@pytest.mark.slow
@pytest.mark.parametrize(("dims", "response"), [(2, "example"), (2, None), (3, "example")])
def test_the_errors_of_the_shots_are_those_of_the_exported_sequence(tmp_path, dims, response):
    trajectory, delay_us = designed(dims), [3, -2, 5]
    folder = run_folder(tmp_path / "run", trajectory=trajectory)
    simulate(folder, tmp_path / "raw.mrd")
    merge(tmp_path / "raw.mrd", folder, tmp_path / "merged.mrd", girf=response, gradient_delay_us=delay_us)
    asked, played = (
        np.array([a.traj for a in read_mrd(tmp_path / n)[1] if a.traj.size]) for n in ("raw.mrd", "merged.mrd")
    )
    ours = Samples.of(trajectory).positions.reshape(asked.shape)
    order = [abs(ours - shot).sum((1, 2)).argmin() for shot in asked]
    found = shot_errors(GradientErrors.of(delay_us=delay_us, response=response), trajectory)[:, 1:]
    missed = found.reshape(asked.shape)[order] - (played - asked)
    missed[..., 2:] -= missed[..., 2:].mean() if dims == 3 else 0  # The slab selection's, which only tilts the phase.
    # Eddy currents remember the prephaser, whose shape is not the sequence's.
    assert np.linalg.norm(missed) < (0.1 if response else 0.01) * np.linalg.norm(played - asked)


def test_a_delay_moves_an_image_off_centre_by_its_phase():
    trajectory = designed().with_settings({"geometry.offset_mm": [30, -20]})
    added = shot_errors(GradientErrors.of(delay_us=5), trajectory)
    per_m = added[:, 1:] * 2 * trajectory.protocol.geometry.kmax
    assert added[:, 0] == pytest.approx(per_m @ [0.03, -0.02], abs=1e-5)
    steps = np.diff(trajectory.k, axis=1).reshape(-1, 2)
    assert np.linalg.norm(per_m + 0.5 * steps) < 0.05 * np.linalg.norm(per_m)


@pytest.mark.parametrize("fault", ["field", "gradients"])
def test_a_fault_costs_much_unless_it_is_corrected(fault):
    scorer, image = partial(Scorer, designed(), Conditions(), ReconSettings(iterations=15)), IMAGES[1]
    faults = {
        "field": {"field_hz": 300 * head_field_ppm(MATRIX)},
        "gradients": {"errors": partial(shot_errors, GradientErrors.of(delay_us=15, response="example"))},
    }[fault]
    ideal, spoilt = scorer().score(image).psnr_db, scorer(**faults).score(image).psnr_db
    corrected = scorer(**faults, **{f"correct_{fault}": True}).score(image).psnr_db
    assert spoilt < ideal - 3
    assert corrected > max(ideal - 2, spoilt + 3)
