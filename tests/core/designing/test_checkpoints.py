import numpy as np
import pytest

from small import slice_protocol, volume_protocol
from sparkling_core import InputError, design


def interrupt_at(fraction):
    def progress(state):
        if state.fraction > fraction:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("overrides", [{}, {"strategy.name": "vd-stack"}, {"optimizer.method": "published"}], ids=str)
def test_a_resumed_design_equals_an_unbroken_one(tmp_path, overrides):
    protocol, steps_unbroken, steps_resumed = volume_protocol(overrides), [], []
    unbroken = design(protocol, progress=steps_unbroken.append)
    with pytest.raises(KeyboardInterrupt):
        design(protocol, checkpoint=tmp_path / "c", progress=interrupt_at(0.6))
    resumed = design(protocol, checkpoint=tmp_path / "c", resume=True, progress=steps_resumed.append)
    np.testing.assert_array_equal(resumed.k, unbroken.k)
    assert resumed.history == unbroken.history
    assert len(steps_resumed) < 0.7 * len(steps_unbroken)


def test_a_checkpoint_of_another_protocol_or_a_damaged_one_is_refused(tmp_path):
    np.save(tmp_path / "d.npy", np.ones((4, 4)))
    protocol = slice_protocol({"density.name": "file", "density.path": str(tmp_path / "d.npy")})
    design(protocol, checkpoint=tmp_path / "c")
    with pytest.raises(InputError, match=r"differs in optimizer\.seed"):
        design(protocol.replace({"optimizer.seed": 1}), checkpoint=tmp_path / "c", resume=True)
    next((tmp_path / "c").glob("task-*")).write_bytes(b"PK\x03\x04 cut")
    with pytest.raises(InputError, match="damaged"):
        design(protocol, checkpoint=tmp_path / "c", resume=True)
    np.save(tmp_path / "d.npy", np.eye(4))
    with pytest.raises(InputError, match=r"differs in density\.path"):
        design(protocol, checkpoint=tmp_path / "c", resume=True)


def test_a_folder_of_the_user_s_is_never_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for _ in range(2):
        design(slice_protocol(), checkpoint=tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
