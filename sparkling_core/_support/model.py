"""The base of all validated values, and the wording of their errors."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails, PydanticCustomError

from sparkling_core._support.display import dotted, html_table
from sparkling_core._support.spelling import suggest
from sparkling_core.errors import InputError


class Model(BaseModel):
    """A frozen table of keys. Unknown keys, NaN and infinity are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True)

    @classmethod
    def known_keys(cls) -> dict[str, FieldInfo]:
        """Return the fields by the keys that a user types."""
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @classmethod
    def parse(cls, data: Mapping[str, Any], *, table: str = "", folder: Path | None = None) -> Self:
        """Return the validated table, or raise an `InputError` that names each bad key.

        Args:
            data: The values, by the keys that a user types.
            table: Errors name a key as `table.key`.
            folder: Where relative paths start. Default: the working directory.
        """
        try:
            return cls.model_validate(data, context=folder)
        except ValidationError as error:
            raise explain(error, table) from None

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, dotted(self.model_dump(mode="json", exclude_none=True)))

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        tidy, known = {}, cls.known_keys()
        for key, value in tidy_keys(data).items():
            if key in known:
                value = _tidy_value(key, value, set(_leaf_types(known[key].annotation)))
            elif cls.model_config["extra"] == "forbid":
                raise _about(key, f"is not a known key. {suggest(key, known)}")
            tidy[key] = value
        return tidy


def with_home(path: str | Path) -> Path:
    """Expand a leading ~. A name such as ~knee.toml, which is no user's, stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    return ((info.context or Path()) / with_home(path)).absolute()


#: A path that is taken relative to the protocol file that names it.
RelativePath = Annotated[Path, AfterValidator(_from_folder)]


def tidy_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return `table` with its keys in lower case and without stray spaces."""
    tidy: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().lower()
        if name in tidy:
            raise InputError(f"{name} is given twice, in different spellings.", remedy="Keep one.")
        tidy[name] = value
    return tidy


def require_multiple(key: str, value: float, raster: float) -> None:
    """Raise `InputError`, with the nearest values that work, unless a key's value lies on a raster.

    Args:
        key: As the user types it, with its table.
        value: Its value.
        raster: What it has to be a whole multiple of, in the same unit. Zero does not count.
    """
    count = value / raster
    if abs(count - round(count)) > 1e-6 or round(count) == 0:
        nearest = sorted({max(math.floor(count), 1), math.ceil(count)})
        raise InputError(
            f"{key} = {value:.10g} is off the raster: it must be a multiple of {raster:g}.",
            key=key,
            remedy=f"Use {' or '.join(f'{n * raster:.10g}' for n in nearest)}.",
        )


def explain(error: ValidationError, table: str = "") -> InputError:
    """Turn pydantic's report into one line for each key."""
    lines: dict[str, str] = {}
    for details in error.errors():
        # Pydantic also puts the branches of a union, such as "constrained-float", into the location.
        parts = [part for part in details["loc"] if isinstance(part, str) and _is_key(part)]
        parts = [table, *(part for part in parts if part not in ("float", "int"))]
        if details["type"] == "key":
            parts.append(details["ctx"]["key"])
        key = ".".join(filter(None, parts))
        if key in lines and details["type"] == "literal_error":
            lines[key] = f"{lines[key].removesuffix('.')}, or be {details['ctx']['expected']}."
        lines.setdefault(key, f"{key} {_complaint(details)}".strip())
    # A list with a bad entry is also reported as too short; the entry is the cause.
    keys = [key for key in lines if not _has_child(key, lines)]
    return InputError("\n".join(lines[key] for key in keys), key=keys[0] or None)


def _is_key(part: str) -> bool:
    return part.replace("-", "_").isidentifier() and not part.startswith("constrained-")


def _has_child(key: str, keys: Mapping[str, str]) -> bool:
    return any(other.startswith(f"{key}.") for other in keys)


def _complaint(details: ErrorDetails) -> str:
    message = details["msg"]
    match details["type"]:
        case "key":
            return message
        case "missing":
            return "is missing."
        case "value_error":
            return message.removeprefix("Value error, ")
        case "model_type" | "dict_type":
            message = "Input should be a table of keys"
        case "tuple_type":
            message = "Input should be a list, such as [1, 2]"
    message = re.sub(r"^(Input|Tuple|String) ", "it ", message).replace(" after validation", "")
    return f"= {details['input']!r:.80} will not do: {message}."


def _about(key: str, complaint: str) -> PydanticCustomError:
    return PydanticCustomError("key", "{complaint}", {"key": key, "complaint": complaint})


def _leaf_types(annotation: Any) -> Iterator[Any]:
    yield annotation if isinstance(annotation, type) else None
    for argument in get_args(annotation):
        yield from _leaf_types(argument)


def _tidy_value(key: str, value: Any, types: set[Any]) -> Any:
    """Forgive letter case, spaces and a decimal comma wherever the value is not free text."""
    if isinstance(value, list | tuple):
        return [_tidy_value(key, item, types) for item in value]
    if isinstance(value, bool) and bool not in types and types & {int, float}:
        raise _about(key, f"= {str(value).lower()} will not do: it should be a number.")
    if not isinstance(value, str) or types & {str, Path}:
        return value
    text = value.strip().lower()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise _about(key, f"= {value!r} is ambiguous: the comma may mark decimals or thousands. Leave it out.")
    return text.replace(",", ".") if re.fullmatch(r"[+-]?\d+,\d+", text) else text
