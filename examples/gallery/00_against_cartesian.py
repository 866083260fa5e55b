"""
Against Cartesian
=================

What 16 excitations buy. ``compare`` simulates a design beside the best Cartesian scan of the same duration, with the same
coils, noise and reconstruction. This is the README's picture. The object is matplotlib's sample MR slice.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import sparkling_mri as sp

with cbook.get_sample_data("s1045.ima.gz") as file:
    head = np.frombuffer(file.read(), ">u2").reshape(256, 256)[::-1].T[24:232, 24:232].astype(float)

protocol = sp.Protocol(
    hardware="prisma-3t",
    geometry={"fov_mm": (220, 220), "matrix": (192, 192)},
    readout={"shots": 16, "duration_ms": 15.36, "dwell_us": 5},
    limits={"gradient_mt_per_m": 40, "slew_t_per_m_per_s": 150},
    coils={"count": 16},
    modules={"reference-scan": {}},
)
found = sp.compare(protocol, "out/compare", image=head, conditions=sp.Conditions(noise=0.02), replicas=2, force=True)
scans = {scan.name: scan for scan in found.scans}
print(found.conclusion)
print("The Cartesian scan:", scans["cartesian"].description)

# %%
figure, (left, *panels) = plt.subplots(1, 4, figsize=(12, 3.45), layout="constrained")
first, *others = sp.adc_k(sp.design(protocol))
for shot in others:
    left.plot(*shot.T, color="0.6", linewidth=0.5)
left.plot(*first.T, color="crimson", linewidth=1.2)
left.set(title="16 shots in k-space\n(one in red)", xlim=(-0.5, 0.5), ylim=(-0.5, 0.5), aspect="equal")
titles = {
    "protocol": "SPARKLING, {0.shots} shots",
    "cartesian": "The best Cartesian scan of {0.shots} lines",
    "fully sampled": "All {0.shots} lines, in 12 times as long",
}
for panel, (name, title) in zip(panels, titles.items(), strict=True):
    panel.imshow(scans[name].image.T, "gray", origin="lower", vmin=0, vmax=0.9)
    panel.set_title(f"{title.format(scans[name])}\n{scans[name].psnr_db:.1f} dB")
for panel in figure.axes:
    panel.axis("off")
figure.savefig("out/against-cartesian.png", dpi=110)
plt.show()
