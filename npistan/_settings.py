"""The base of every immutable group of settings, with errors in the user's terms."""

from collections.abc import Mapping
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from npistan._errors import NpistanError, unknown


class Settings(BaseModel):
    """A frozen value that can be written as a TOML table."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise NpistanError(_explain(error)) from error

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
        return values

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**(kept | changes))


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] not in ("value_error", "missing"):
        message += f", not {first['input']!r}."
    return f"{place}: {message}" if place else message


def by_family(value: Any, union: Any, expected: str) -> Any:
    """The member of a union of settings that a table names with its ``family`` key."""
    members = {member.model_fields["family"].default: member for member in get_args(union)}
    if isinstance(value, tuple(members.values())):
        return value
    if not isinstance(value, Mapping) or "family" not in value:
        raise NpistanError(
            f"expected {expected} with a family ({', '.join(members)}), not {value!r}."
        )
    if value["family"] not in list(members):
        raise unknown("family", value["family"], members)
    return members[value["family"]](**value)


def plain(value: Any) -> Any:
    """Settings as nested dictionaries of what was set, fit for TOML."""
    if isinstance(value, Settings):
        names = [n for n in type(value).model_fields if n in value.model_fields_set | {"family"}]
        value = {name: getattr(value, name) for name in sorted(names, key="family".__ne__)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables merged. ``None`` removes a key; a table with a ``family`` replaces whole."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping) and "family" not in value:
            old = result.get(key)
            result[key] = merged(old if isinstance(old, Mapping) else {}, value)
        else:
            result[key] = value
    return result
