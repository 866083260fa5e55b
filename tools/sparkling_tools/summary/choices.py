"""What a design chose for itself, and what an array would change of that, in words."""

from contextlib import suppress

from sparkling_core import InputError, Job, Registry, Trajectory
from sparkling_core._support.display import digits
from sparkling_core.registry import installed
from sparkling_plugins.coil_array import USUAL_COILS
from sparkling_sequences.fat import is_proton


def choice_rows(trajectory: Trajectory, registry: Registry | None) -> dict[str, str]:
    rows, choices, coils = {}, trajectory.choices, trajectory.protocol.coils
    for heading, table in (("Density", "density"), ("Start", "initializer")):
        own = {key: value for key, value in choices.items() if key.startswith(f"{table}.")}
        if words := ", ".join(f"{key.partition('.')[2]} {digits(value, 6)}" for key, value in own.items()):
            rows[heading] = f"{getattr(trajectory.protocol, table).name}, with {words}"
    if kept := int(choices.get("kept_starts", 0)):
        rows["Descent"] = "left no fewer gaps, so the start is kept" + f" ({kept} times)" * (kept > 1)
    if (gain_db := choices.get("refined_db")) is not None:
        lowered = f"lowered the expected error by {gain_db:g} dB" + " or more" * (
            trajectory.protocol.readout.frames > 1
        )
        rows["Refiner"] = lowered if gain_db else "found no lower expected error"
    if coils:
        array = f"the maps in {coils.sensitivities.name}" if coils.sensitivities else f"a head array of {coils.count}"
        rows["Coils"] = f"designed for {array}"
    elif gain := _gain_by_coils(trajectory, registry or installed()):
        rows["Coils"] = f"designed for one. {gain}"
    return rows


def _gain_by_coils(trajectory: Trajectory, registry: Registry) -> str | None:
    protocol, cutoff = trajectory.protocol, trajectory.choices.get("density.cutoff")
    if not (trajectory.history or cutoff) or not is_proton(protocol.hardware):
        return None
    if cutoff is None or "cutoff" in protocol.initializer.options:
        return "With [coils], a density that is left to auto leans on the array, and fewer shots will do."
    with suppress(InputError):  # A trajectory opens without its plugins.
        job = Job(protocol.replace({"coils.count": USUAL_COILS, "modules.reference-scan": True}), registry)
        sampling = job.strategy.density_sampling(job)
        wider = dict(job.density.settled(job, sampling))["cutoff"]
        if wider > 1.05 * cutoff:
            return (
                f"With coils.count = {USUAL_COILS} and a reference scan, the shots would cover "
                f"{(wider / cutoff) ** sampling.dims:.1f} times as much of k-space before they thin out: the cutoff "
                f"would be {wider:g}."
            )
        return "[coils] would gain little, as the shots cover most of k-space already."
    return None
