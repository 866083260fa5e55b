"""Today's code offers all that each release did. Never regenerate anything in `released/`."""

import json
from types import SimpleNamespace

import pydantic
import pytest

import sparkling_mri
from compat import promises
from sparkling_core import InputError, Protocol

APIS = {path.parent.name: json.loads(path.read_text()) for path in sorted(promises.RELEASED.glob("*/api.json"))}
#: Each released import path, and whether `sparkling_mri` has the name too.
NAMES = {name: in_one for api in APIS.values() for name, in_one in api.get("names", {}).items()}


def pinned(*parts):
    """Run a test on these parts of every release that has them."""
    cases = [pytest.param(p, api[p], id=f"{name} {p}") for name, api in APIS.items() for p in parts if p in api]
    assert cases
    return pytest.mark.parametrize(("part", "before"), cases)


@pytest.fixture(scope="module")
def now():
    return promises.describe({name: promises.imported(name) for name in NAMES})


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    return promises.live_values(tmp_path_factory.mktemp("values"))


def broken_arguments(before, now):
    """Return the arguments for which a call that was right is now refused, or means something else."""
    old, new = ({name: rest for name, *rest in arguments} for arguments in (before, now))
    positional = [name for name, kind, _ in before if kind.startswith("POSITIONAL")]
    moved = [name for place, name in enumerate(positional) if list(new)[place : place + 1] != [name]]
    gone = [name for name, (kind, _) in old.items() if new.get(name, [None])[0] not in (kind, "POSITIONAL_OR_KEYWORD")]
    changed = [n for n in old.keys() & new.keys() if old[n][1] not in ("required", "optional", new[n][1])]
    required = [n for n, (kind, default) in new.items() if default == "required" and "VAR_" not in kind]
    return [*moved, *gone, *changed, *(n for n in required if n not in old or old[n][1] != "required")]


def broken_calls(before, now):
    found = {name: broken_arguments(before[name], now[name]) if name in now else "gone" for name in before}
    return {name: fault for name, fault in found.items() if fault}


def broken_values(before, values):
    """Return the attributes that these values have lost, and the calls of their methods that no longer work."""
    listed = {name: dir(values[name]) for name in before}  # Not every property has a value in every scan.
    lost = [f"{n}.{a}" for n, had in before.items() for a in had if a not in listed[n] and not hasattr(values[n], a)]
    calls = [(name, api["methods"].get(name, {})) for api in APIS.values() if "methods" in api for name in before]
    return lost + [call for n, had in calls for call in broken_calls(had, promises.methods(n, type(values[n])))]


@pytest.mark.parametrize(
    "function",
    [
        lambda b, a=1, c=[]: 0,
        lambda a, b=1: 0,
        lambda a, *, b=1, c=[]: 0,
        lambda a, b=2, c=[]: 0,
        lambda a, b=1, c=[], *, d: 0,
    ],
)
def test_the_comparison_notices_a_broken_call(function):
    before = promises.arguments(lambda a, b=1, c=[]: 0)
    assert broken_arguments(before, promises.arguments(function))
    assert not broken_arguments(before, promises.arguments(lambda a=0, b=1, c=None, d=2, *, e=3: 0))


def test_the_comparison_notices_a_lost_attribute_and_a_lost_method():
    faults = broken_values(
        {"timeline.setup.shaper": ["kept", "lost"]}, {"timeline.setup.shaper": SimpleNamespace(kept=1)}
    )
    assert faults[0] == "timeline.setup.shaper.lost"
    assert set(faults[1:]) >= set(APIS["2c47dc6"]["methods"]["timeline.setup.shaper"]) > set()


def test_every_name_is_at_its_released_path_and_in_the_one_import():
    items = {name: promises.imported(name) for name in NAMES}
    short = {name: name.rpartition(".")[2] for name, in_one in NAMES.items() if in_one}
    assert [name for name in short if getattr(sparkling_mri, short[name], None) is not items[name]] == []
    assert set(short.values()) <= set(sparkling_mri.__all__)


def test_the_first_release_s_names_keep_their_members(now):
    before = json.loads((promises.RELEASED / "format-1/names.json").read_text())
    has = {name: [argument for argument, *_ in arguments] for name, arguments in now["signatures"].items()}
    has |= now["members"] | now["keys"] | {f"sparkling {name}": flags for name, flags in now["flags"].items()}
    has["hooks"] = [name.removeprefix("hook ") for name in has if name.startswith("hook ")]
    assert before.keys() <= has.keys() | NAMES.keys()
    assert [(name, member) for name, had in before.items() for member in had if member not in has[name]] == []


@pinned("signatures")
def test_every_call_is_still_taken(part, before, now):
    assert broken_calls(before, now[part]) == {}


@pinned("members", "bases", "flags", "offers")
def test_nothing_goes_away(part, before, now):
    assert [name for name in before if name not in now[part]] == []
    assert [(name, item) for name, had in before.items() for item in had if item not in now[part][name]] == []


@pinned("fields")
def test_a_dataclass_stays_one_with_its_fields_in_order(part, before, now):
    assert {name: now[part].get(name, [])[: len(had)] for name, had in before.items()} == before


@pytest.mark.parametrize("api", APIS.values(), ids=APIS)
def test_a_plugin_has_nothing_new_to_implement(api, now):
    released = now["abstract"].keys() & api["signatures"].keys()
    assert [(n, m) for n in released for m in now["abstract"][n] if m not in api["abstract"].get(n, ())] == []


@pinned("required")
def test_a_command_requires_nothing_new(part, before, now):
    assert [(name, flag) for name, had in before.items() for flag in now[part][name] if flag not in had] == []


@pinned("keys", "defaults")
def test_every_key_is_there_with_its_default_and_no_new_one_is_required(part, before, now):
    for name, had in before.items():
        has = now[part][name]
        assert [(name, key) for key in had if key not in has or had[key] not in ("required", has[key])] == []
        assert [(name, key) for key in has if has[key] == "required" and key not in had] == []


@pinned("attributes")
def test_a_value_keeps_its_attributes(part, before, values):
    assert broken_values(before, values) == []


@pytest.mark.slow
@pinned("slow attributes")
def test_a_value_of_a_long_job_keeps_its_attributes(part, before, tmp_path):
    assert broken_values(before, promises.slow_values(tmp_path)) == []


def test_a_failed_run_says_where_its_design_is_kept(tmp_path):
    protocol = Protocol.load(
        promises.RELEASED / "format-1/protocols/slices.toml", {"hardware.rms_gradient_mt_per_m": 0.1}
    )
    with pytest.raises(sparkling_mri.LimitError) as failure:
        sparkling_mri.run(protocol, tmp_path, report=False)
    assert failure.value.kept == tmp_path / "trajectory-kept.npz"
    assert len(sparkling_mri.Trajectory.load(failure.value.kept).k) == 6


@pytest.mark.parametrize("name", ["SparklingError", "InputError", "LimitError", "ConformanceError"])
def test_an_error_is_made_from_a_message_alone(name):
    assert str(getattr(sparkling_mri, name)("Too short.")) == "Too short."


def test_a_protocol_is_frozen_and_is_validated_when_it_is_made():
    protocol = Protocol(**promises.MINIMAL)
    assert protocol.replace({"sequence.te_ms": "12,5", "export.pulseq_version": 1.5}).sequence.te_ms == 12.5
    assert Protocol(**dict(protocol)) == protocol
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        protocol.sequence.te_ms = 7
    for key, value in {"sequence.te": 3, "sequence.te_ms": 3.001, "export.max_file_mb": -1}.items():
        with pytest.raises(InputError, match=key):
            protocol.replace({key: value})
