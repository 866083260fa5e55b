"""
SWI and R2*
===========

Veins shorten T2* and bend the field. Four echoes give an R2* map, and a susceptibility-weighted image with its minimum
intensity projection. This is how they come out on a breathing head from another simulator, which is described in
:doc:`/study`:

.. image:: /swi.png

The script does the same on the built-in head, to which it adds a few veins.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np
from scipy import fft, ndimage

import sparkling_mri as sp

matrix, out = (64, 76, 48), Path("out/swi")
small = {"geometry.matrix": matrix, "readout.shots": 240, "coils.count": 8, "geometry.slab_oversampling_percent": 0}
sp.run(sp.Protocol.load("qsm-3t", small), out, report=False, force=True)

veins, along = np.zeros(matrix), np.linspace(0, 1, 200)[:, None]
for start, bend, end in np.random.default_rng(0).uniform([0.3, 0.25, 0.4], [0.7, 0.75, 0.6], (6, 3, 3)) * matrix:
    veins[*(start * (1 - along) ** 2 + 2 * bend * along * (1 - along) + end * along**2).astype(int).T] = 1
veins = ndimage.gaussian_filter(veins, 0.5)
kx, ky, kz = np.ix_(*map(fft.fftfreq, matrix))
field_hz = 40 * fft.ifftn(fft.fftn(veins) * (1 / 3 - kz**2 / (kx**2 + ky**2 + kz**2 + 1e-9))).real
sp.simulate(out, out / "raw.mrd", image="head", field_map=field_hz, t2star_map=1e3 / (20 + 50 * veins), force=True)
sp.recon(out / "raw.mrd", out / "head.nii.gz", derive=["swi", "r2star"], force=True)

# %%
_, panels = plt.subplots(1, 4, figsize=(11, 3.6), layout="constrained")
titles = {"": "first echo", "-r2star": "R2*", "-swi": "SWI", "-swi-mip": "its projection"}
for (name, title), panel in zip(titles.items(), panels, strict=True):
    volume = nibabel.load(out / f"head{name}.nii.gz").get_fdata().reshape(*matrix, -1)
    panel.imshow(
        volume[:, :, matrix[2] // 2, 0].T, "gray", vmin=0, vmax=50 if name == "-r2star" else None, origin="lower"
    )
    panel.set(title=title, xticks=[], yticks=[])
plt.show()
