import numpy as np
import pytest

from small import slice_protocol
from sparkling_core import InputError, design


def test_a_checkpoint_of_other_training_images_is_refused(tmp_path):
    (folder := tmp_path / "images").mkdir()
    np.save(folder / "a.npy", image := np.random.default_rng(0).random((64, 64)))
    protocol = slice_protocol({"density.name": "learned", "density.path": str(folder)})
    design(protocol, checkpoint=tmp_path / "c")
    design(protocol, checkpoint=tmp_path / "c", resume=True)
    np.save(folder / "a.npy", image**2)
    with pytest.raises(InputError, match=r"density\.path \(its content\)"):
        design(protocol, checkpoint=tmp_path / "c", resume=True)
