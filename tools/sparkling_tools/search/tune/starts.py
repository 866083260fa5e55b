"""The space that is searched: a few starts, each with the three numbers of a radial profile."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from sparkling_core import Density, Initializer, InputError, Job, Protocol, Registry
from sparkling_core.toolkit import Plugin, argument
from sparkling_tools.search.tune.trials import KEYS, Falloff

SPIRAL = "vd-spiral"


@dataclass(frozen=True, eq=False)
class Start:
    """An initializer, with all that stays the same from trial to trial."""

    name: str
    initializer: dict[str, Any]
    density: dict[str, Any]
    #: The table whose profile is searched. In a plane the density follows a spiral; in a volume, the reverse.
    searched: str
    #: What the initializer chooses along with its profile, and would not beside one that is set.
    along: dict[str, Any] = field(default_factory=dict)

    def tables(self, point: Falloff | None) -> dict[str, dict[str, Any]]:
        """Return both tables for a profile, or for the design to choose one."""
        tables = {"density": {"name": "auto", **self.density}, "initializer": dict(self.initializer)}
        if point is not None:
            tables[self.searched] |= self.along | dict(zip(KEYS, point, strict=True))
            if self.searched == "density":
                tables["density"]["name"] = "cutoff-decay"
        return tables


def starts_for(protocol: Protocol, names: Sequence[str], registry: Registry, *, both_ways: bool) -> list[Start]:
    """Return the starts that the protocol's strategy takes. It has to take all that are named.

    With `both_ways`, spokes are tried all in one direction, and alternating.
    """
    own, density = protocol.plugin(Initializer, registry), protocol.density.options
    shared = {key: density[key] for key in Density.known_keys() if key in density}
    job = Job(protocol.resolved(registry), registry)
    in_plane = job.strategy.density_sampling(job).dims == 2
    found, refusals = list[Start](), list[InputError]()
    for name in dict.fromkeys(registry.find(Initializer, name).name for name in names or (own.name, "radial", SPIRAL)):
        options = protocol.initializer.options if name == own.name else {}
        table = {"name": name, **{k: v for k, v in options.items() if name != SPIRAL or k not in KEYS}}
        start = Start(name, table, shared, "initializer" if name == SPIRAL and in_plane else "density")
        try:
            job = _job(start, protocol, registry)
        except InputError as refusal:
            if names:
                raise InputError(f"{argument('starts', [name])} does not suit this protocol: {refusal}") from refusal
            refusals.append(refusal)
            continue
        found.append(replace(start, along=_along(job)) if start.searched == "initializer" else start)
        for direction in ("same", "alternating") if both_ways else ():
            turned = replace(start, name=f"{name} ({direction})", initializer=table | {"direction": direction})
            with suppress(InputError):  # It has no such option, or the readout does not allow it.
                found += [] if _same(_job(turned, protocol, registry).initializer, job.initializer) else [turned]
    if not found:
        raise InputError(f"no start suits this protocol: {refusals[0]}")
    return found


def place_of(protocol: Protocol, starts: Sequence[Start], registry: Registry) -> tuple[Start | None, Falloff | None]:
    """Return the start among whose trials the protocol itself is, if any, and its profile if it sets one."""
    plugins = protocol.plugins(registry)
    for start in starts:
        values: list[Any] = [dict(plugins[start.searched]).get(key) for key in KEYS]
        for point in (None, None if None in values else tuple(values)):
            try:
                same = protocol.replace(start.tables(point)).plugins(registry)
            except InputError:  # Another plugin's keys of the same name.
                continue
            if all(_same(same[table], plugins[table]) for table in ("density", "initializer")):
                return start, point
    return None, None


def _same(one: Plugin, other: Plugin) -> bool:
    return (one.name, one.model_dump()) == (other.name, other.model_dump())


def _job(start: Start, protocol: Protocol, registry: Registry) -> Job:
    """Raise `InputError` if the start does not suit the protocol."""
    job = Job(protocol.replace(start.tables(None)).resolved(registry), registry)
    for plugin in (job.strategy, job.initializer):
        plugin.check(job)
    job.strategy.echo_reach(job)
    return job


def _along(job: Job) -> dict[str, Any]:
    sampling = job.strategy.density_sampling(job)
    chosen = dict(job.initializer.settled(job, sampling))
    beside = job.initializer.model_copy(update={key: chosen[key] for key in KEYS}).settled(job, sampling)
    return {key: chosen[key] for key, value in beside if value != chosen[key]}
