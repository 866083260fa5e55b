"""The names of the files in a run's folder."""

TRAJECTORY = "trajectory.npz"
SEQUENCE = "sequence.seq"
MRD = "trajectory.mrd"
CHECK = "check.json"
REPORT = "report.html"
#: A design whose sequence could not be delivered.
KEPT = "trajectory-kept.npz"
CHECKPOINT = "checkpoint"
