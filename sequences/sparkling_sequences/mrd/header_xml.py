"""A `ScanHeader` as ISMRMRD's XML. That may lack what the schema demands, as the headers of several programs do."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, fields, replace
from typing import Any, get_args
from xml.etree import ElementTree

from xsdata.formats.dataclass.context import XmlContext
from xsdata.formats.dataclass.parsers import XmlParser
from xsdata.formats.dataclass.parsers.config import ParserConfig

from sparkling_core import InputError
from sparkling_sequences.labels import COUNTERS
from sparkling_sequences.mrd.header import Limit, ScanHeader, Space
from sparkling_sequences.mrd.library import xsd

NAMESPACE = "http://www.ismrm.org/ISMRMRD"
#: Elements whose text is a whole number, which some programs write as 64.0.
_WHOLE = {"matrixSize": "x y z", "experimentalConditions": "H1resonanceFrequency_Hz"}
#: The fields that are elements of the schema, by the section that holds them.
_ELEMENTS = {
    "sequenceParameters": {
        "tr_ms": "TR", "te_ms": "TE", "ti_ms": "TI", "flip_angle_deg": "flipAngle_deg", "sequence_type": "sequence_type"
    },
    "acquisitionSystemInformation": {
        "vendor": "systemVendor", "model": "systemModel", "b0_t": "systemFieldStrength_T", "coils": "receiverChannels"
    },
    "experimentalConditions": {"proton_hz": "H1resonanceFrequency_Hz"},
    "measurementInformation": {
        "patient_position": "patientPosition", "protocol_name": "protocolName", "sequence_name": "sequenceName"
    },
}  # fmt: skip
_TYPES: dict[str, Any] = {each.name: each.type for each in fields(ScanHeader)}
_PARAMETERS = list(_TYPES)[list(_TYPES).index("adc_segments") : list(_TYPES).index("vendor_md5")]
_KINDS = {int: "userParameterLong", float: "userParameterDouble", str: "userParameterString"}
_LIMITS = {counter: counter.replace("encode", "encoding") for counter in COUNTERS.values()}
_REFERENCE = "reference scan"
#: What the parser has learnt of the schema, which takes longer than a header does.
_CONTEXT = XmlContext()


def read_header(text: bytes | str) -> ScanHeader:
    """Return what the XML says. A value of the wrong type counts as not stated, unless an image would be wrong."""
    root = _parsed(text)
    parameters = {p.name: p.value for kind in _KINDS.values() for p in getattr(root.userParameters, kind, ())}
    found = {name: parameters.get(name) for name in _PARAMETERS}
    for section, elements in _ELEMENTS.items():
        found |= {name: getattr(getattr(root, section), element, None) for name, element in elements.items()}
    values = {name: typed for name, value in found.items() if (typed := _typed(value, _TYPES[name])) is not None}
    offset_mm = values.get("fov_offset_mm", ())
    if found["fov_offset_mm"] and not (len(offset_mm) == 3 and all(map(math.isfinite, offset_mm))):
        raise InputError("its header's fov_offset_mm is not three numbers.")
    centre = ("cartesian_core_per_m", "cartesian_half_ms")
    if parameters.keys() & centre and not all(0 < values.get(name, 0) < math.inf for name in centre):
        raise InputError(f"its header's {' and '.join(centre)} are not two positive numbers.")
    values["trajectory_kind"] = ""
    if root.encoding:
        encoding, last = root.encoding[0], root.encoding[-1]
        if len(root.encoding) == 2 and getattr(last.trajectoryDescription, "identifier", None) == _REFERENCE:
            values["reference_limits"] = _limits(last)
        values |= {
            "encoded": _space(encoding.encodedSpace),
            "shown": _space(encoding.reconSpace),
            "limits": _limits(encoding),
            "trajectory_kind": encoding.trajectory.value,
            "trajectory_name": getattr(encoding.trajectoryDescription, "identifier", None),
            "trajectory_comment": getattr(encoding.trajectoryDescription, "comment", None),
        }
    variants = (value for name, value in parameters.items() if str(name).lower().endswith("sequencevariant"))
    return ScanHeader(**values, vendor_md5=next(filter(None, map(signature_in, variants)), None), xml=text)


def write_header(header: ScanHeader) -> str:
    """Return the XML: that which the header was read from, with the fields that have changed since."""
    before = read_header(xml := header.xml or "<ismrmrdHeader/>")
    root, changed = _parsed(xml), [name for name in _TYPES if getattr(header, name) != getattr(before, name)]
    for section, elements in _ELEMENTS.items():
        for name in elements.keys() & changed:
            if getattr(root, section) is None:
                setattr(root, section, _with_gaps(getattr(xsd, f"{section}Type"), {}))
            value = getattr(header, name)
            setattr(getattr(root, section), elements[name], list(value) if isinstance(value, tuple) else _safe(value))
    if {"encoded", "shown", "limits", "trajectory_kind", "trajectory_name", "trajectory_comment"} & {*changed}:
        root.encoding[:1] = [_encoding(header)]
    if "reference_limits" in changed:
        reference = replace(header, limits=header.reference_limits, trajectory_name=_REFERENCE)
        root.encoding[1:] = [_encoding(reference)] if header.reference_limits else []
    _set_parameters(root, {name: getattr(header, name) for name in _PARAMETERS if name in changed})
    return str(xsd.ToXML(root))


def as_measured(planned: ScanHeader, measured: ScanHeader) -> ScanHeader:
    """Return a trajectory's header with what only the scanner knows: its system, the patient and the study."""
    root, theirs = _parsed(write_header(planned)), _parsed(write_header(measured))
    for section in ("subjectInformation", "studyInformation"):
        setattr(root, section, getattr(theirs, section) or getattr(root, section))
    root.acquisitionSystemInformation = theirs.acquisitionSystemInformation
    # The trajectory's patient position is a placeholder. Where the schema demands one, it is marked as such.
    root.measurementInformation = measurement = theirs.measurementInformation
    if measurement is not None and measurement.patientPosition is None:
        measurement.patientPosition = xsd.patientPositionType.HFS
        _set_parameters(root, {"patient_position": "unknown"})
    return replace(read_header(xsd.ToXML(root)), proton_hz=measured.proton_hz or planned.proton_hz)


def stated_in(header: ScanHeader, elements: Iterable[str]) -> dict[str, str]:
    """Return the text of some elements that are no fields, such as the patient's. What is missing is empty."""
    root = ElementTree.fromstring(xsd.ToXML(_parsed(header.xml or "<ismrmrdHeader/>")))
    return {name: root.findtext(f"*/{{*}}{name}", "").strip() for name in elements}


def stating(sections: Mapping[str, Mapping[str, object]]) -> str:
    """Return the `xml` of a header with these elements, where they have a value."""
    root = ElementTree.Element("ismrmrdHeader")
    for section, elements in sections.items():
        if stated := {name: value for name, value in elements.items() if value}:
            parent = ElementTree.SubElement(root, section)
            for name, value in stated.items():
                ElementTree.SubElement(parent, name).text = _safe(str(value))
    return ElementTree.tostring(root, "unicode")


def signature_in(variant: object) -> str | None:
    """Return the hash that Siemens' interpreter leaves in `tSequenceVariant`, or None."""
    found = re.search(r"[0-9a-f]{32,}", str(variant).lower())
    return found[0][:32] if found else None


def _typed(value: Any, annotation: Any) -> Any:
    """Return an element's value as a field of that type, or None."""
    kind, *rest = get_args(annotation) or (annotation,)
    value = getattr(value, "value", value)
    if rest == [...]:
        with suppress(ValueError):
            words = list(map(kind, value.split())) if isinstance(value, str) else value
            return tuple(word for word in words if isinstance(word, kind)) if isinstance(words, list) else None
        return None
    fitting = {bool: int, float: int | float}.get(kind, kind)
    return kind(value) if isinstance(value, fitting) else None


def _set_parameters(root: Any, values: dict[str, Any]) -> None:
    """Replace some user parameters. Readers refuse an empty text, so that removes one, as None does."""
    user = root.userParameters or xsd.userParametersType()
    texts = {name: " ".join(map(str, value)) for name, value in values.items() if isinstance(value, tuple)}
    for kind, name in _KINDS.items():
        new = ((key, value) for key, value in (values | texts).items() if isinstance(value, kind) and value != "")
        kept = [parameter for parameter in getattr(user, name) if parameter.name not in values]
        setattr(user, name, kept + [getattr(xsd, f"{name}Type")(name=key, value=_safe(kind(v))) for key, v in new])
    root.userParameters = user if any(getattr(user, each.name) for each in fields(user)) else None


def _limits(encoding: Any) -> dict[str, Limit]:
    limits = {counter: getattr(encoding.encodingLimits, name) for counter, name in _LIMITS.items()}
    return {counter: Limit(x.maximum, _typed(x.center, int) or 0) for counter, x in limits.items() if x}


def _encoding(header: ScanHeader) -> Any:
    limits = {
        _LIMITS[c]: xsd.limitType(minimum=0, maximum=x.maximum, center=x.centre) for c, x in header.limits.items()
    }
    name, comment = header.trajectory_name, header.trajectory_comment
    return xsd.encodingType(
        encodedSpace=_element(header.encoded),
        reconSpace=_element(header.shown),
        encodingLimits=xsd.encodingLimitsType(**limits),
        trajectory=xsd.trajectoryType(header.trajectory_kind),
        # A string parameter in here would fail schema 1.8.
        trajectoryDescription=name and xsd.trajectoryDescriptionType(identifier=name, comment=comment),
    )


def _element(space: Space) -> Any:
    matrix, fov_mm = (dict(zip("xyz", sides, strict=True)) for sides in space)
    return xsd.encodingSpaceType(matrixSize=xsd.matrixSizeType(**matrix), fieldOfView_mm=xsd.fieldOfViewMm(**fov_mm))


def _space(element: Any) -> Space:
    def sides(name: str) -> tuple[Any, ...]:
        found = (getattr(getattr(element, name, None), axis, None) for axis in "xyz")
        return tuple(side if isinstance(side, int | float) and math.isfinite(side) else 0 for side in found)

    return Space(sides("matrixSize"), sides("fieldOfView_mm"))


def _safe(value: Any) -> Any:
    """Replace the characters that XML cannot hold even when escaped."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", value) if isinstance(value, str) else value


def _parsed(text: bytes | str) -> Any:
    """Return an `xsd.ismrmrdHeader`. What is missing is None, except for the parts that `_completed` fills in."""
    root = ElementTree.fromstring(text.strip(b"\0 \r\n") if isinstance(text, bytes) else text.strip())
    for parent in root.iter():
        parent.tag = f"{{{NAMESPACE}}}{(name := parent.tag.rpartition('}')[2])}"
        for child in list(parent):
            if not (len(child) or (child.text or "").strip()):
                parent.remove(child)
            elif child.tag.rpartition("}")[2] in _WHOLE.get(name, "").split():
                with suppress(ValueError, OverflowError):
                    child.text = str(round(float(child.text or "")))
    config = ParserConfig(fail_on_unknown_properties=False, class_factory=_with_gaps)
    # The parser warns of values that it cannot convert, and keeps them as text.
    with warnings.catch_warnings(action="ignore"):
        return _completed(XmlParser(config, _CONTEXT).from_bytes(ElementTree.tostring(root), xsd.ismrmrdHeader))


def _with_gaps(kind: Any, values: dict[str, Any]) -> Any:
    required = [field.name for field in fields(kind) if field.default is MISSING and field.default_factory is MISSING]
    return kind(**dict.fromkeys(required) | values)


def _completed(root: Any) -> Any:
    """Nothing that is filled in here says anything about the scan."""
    hz = _typed(getattr(root.experimentalConditions, "H1resonanceFrequency_Hz", None), int)
    root.experimentalConditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=hz or 0)
    for encoding in root.encoding:
        encoding.encodedSpace = _element(_space(encoding.encodedSpace or encoding.reconSpace))
        encoding.reconSpace = _element(_space(encoding.reconSpace or encoding.encodedSpace))
        encoding.encodingLimits = encoding.encodingLimits or xsd.encodingLimitsType()
        encoding.trajectory = _member(xsd.trajectoryType, encoding.trajectory) or xsd.trajectoryType.OTHER
    if (measurement := root.measurementInformation) is not None:
        measurement.patientPosition = _member(xsd.patientPositionType, measurement.patientPosition)
    return root


def _member(choices: Any, value: Any) -> Any:
    text = str(getattr(value, "value", value)).strip().lower()
    return next((member for member in choices if member.value.lower() == text), None)
