"""
MP-RAGE
=======

The preset ``mprage-3t``, made small. Each shot crosses the centre on a Cartesian line of its own, and those lines are
ordered so that k = 0 is read at TI.
"""

# sphinx_gallery_thumbnail_number = 3
from pathlib import Path

import matplotlib.pyplot as plt

import sparkling_mri as sp

small = {
    "geometry.fov_mm": [200, 240, 160],
    "geometry.matrix": [60, 72, 48],
    "readout.shots": 384,
    "readout.duration_ms": 3.2,
    "readout.dwell_us": 5,
    "coils.count": 4,
    "limits.avoid_resonances": False,
    "modules.reference-scan": False,
}
out = Path("out/mprage")
made = sp.run(sp.Protocol.load("mprage-3t", small), out, report=False, force=True)
sp.plot_trajectory(made.trajectory)

# %%
sp.plot_timing(made.trajectory)

# %%
# The built-in head has a T1 for each tissue. White matter comes out bright, and the ventricles dark.
sp.simulate(out, out / "raw.mrd", image="head", t1_map="head", force=True)
volume = sp.recon(out / "raw.mrd", out / "image.nii.gz", force=True).image.squeeze()

_, panels = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
for axis, panel in zip((2, 1, 0), panels, strict=True):
    panel.imshow(volume.take(volume.shape[axis] // 2, axis).T, "gray", vmin=0, origin="lower")
    panel.set(title=f"{'xyz'[axis]} = 0", xticks=[], yticks=[])
plt.show()
