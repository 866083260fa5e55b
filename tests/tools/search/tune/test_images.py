import numpy as np

from scans import SLICE, blobs
from small import slice_protocol
from sparkling_imaging.simulate.head import head_water
from sparkling_tools.search.tune.images import Images
from sparkling_tools.simulate import phantom

MATRIX = (48, 35)
IMAGES = [phantom(MATRIX), head_water(MATRIX)]


def test_which_images_are_held_out(tmp_path):
    def split(images, most=4):
        found = Images.load(images, (), slice_protocol(SLICE), most)
        return [[image.name.replace(f"{tmp_path}/", "") for image in s] for s in (found.tuned_on, found.held_out)]

    built_in = ["the built-in phantom", "the built-in head"]
    assert split(()) == [built_in[:1], built_in[1:]]
    assert split("head") == [built_in[1:], built_in[:1]]
    assert split(blobs(MATRIX)) == [["image 1"], built_in]
    assert split([blobs(MATRIX)] * 2) == [["image 1"], built_in]
    for n in range(6):
        np.save(tmp_path / f"{n}.npy", np.roll(IMAGES[0], n, 0))
    assert split(tmp_path) == [["0.npy", "1.npy", "3.npy", "4.npy"], ["2.npy", "5.npy"]]
    assert split(tmp_path, most=1) == [["3.npy"], ["5.npy"]]
    volume = np.stack([np.roll(IMAGES[0], n, 0) * (0 < n < 4) for n in range(5)], -1)
    assert split(volume) == [["slice 1 of image 1", "slice 3 of image 1"], ["slice 2 of image 1"]]
    assert split([volume, volume[::-1]], most=1) == [["slice 2 of image 1"], ["slice 2 of image 2"]]
