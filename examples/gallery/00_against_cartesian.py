"""
Against Cartesian
=================

``compare`` simulates a design beside the best Cartesian scan of the same duration, with the same coils, noise and
reconstruction. This is the README's picture. The object is matplotlib's sample MR slice.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import sparkling_mri as sp

# x runs down the head, so that the Cartesian scan is undersampled along the head's shorter side.
with cbook.get_sample_data("s1045.ima.gz") as file:
    head = np.frombuffer(file.read(), ">u2").reshape(256, 256)[20:228, 8:216].astype(float)

protocol = sp.Protocol(
    hardware="prisma-3t",
    geometry={"fov_mm": (220, 220), "matrix": (192, 192)},
    readout={"shots": 8, "duration_ms": 15.36, "dwell_us": 5},
    limits={"gradient_mt_per_m": 40, "slew_t_per_m_per_s": 150},
    coils={"count": 16},
    modules={"reference-scan": {}},
)
found = sp.compare(protocol, "out/compare", image=head, conditions=sp.Conditions(noise=0.02), replicas=2, force=True)
scans = {scan.name: scan for scan in found.scans}
print(found.conclusion)
print("The Cartesian scan:", scans["cartesian"].description)

# %%
figure, (left, *panels) = plt.subplots(1, 4, figsize=(12, 3.6))
first, *others = sp.adc_k(sp.design(protocol))
for shot in others:
    left.plot(*shot.T, color="0.55", linewidth=0.6)
left.plot(*first.T, color="crimson", linewidth=1.3)
left.set(title="8 shots in k-space,\none of them in red", xlim=(-0.51, 0.51), ylim=(-0.51, 0.51), aspect="equal")
titles = {"protocol": "SPARKLING\n{} shots", "cartesian": "Cartesian, same duration\n{} lines"}
for panel, name in zip(panels, [*titles, "fully sampled"], strict=True):
    title = titles.get(name, "Fully sampled\n{} lines").format(scans[name].shots)
    panel.imshow(scans[name].image, "gray", vmin=0, vmax=0.95)
    panel.set_title(f"{title}, {scans[name].psnr_db:.1f} dB")
for panel in figure.axes:
    panel.axis("off")
figure.subplots_adjust(left=0.005, right=0.995, bottom=0.01, top=0.85, wspace=0.03)
figure.savefig("out/against-cartesian.png", dpi=120)
plt.show()
