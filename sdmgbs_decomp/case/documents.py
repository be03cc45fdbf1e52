"""TOML and JSON files checked against a pydantic model, with errors that name the key."""

import json
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from sdmgbs_decomp.case.text import read_text
from sdmgbs_decomp.errors import bad_input, suggestion

FORMAT = 1

Document = TypeVar("Document", bound=BaseModel)


def _as_name(value: object) -> object:
    return str(value).strip() if type(value) in (int, str) else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Name = Annotated[str, BeforeValidator(_as_name)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise bad_input(path, f"line {error.lineno}", f"not valid JSON: {error.msg}") from None


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def validate(model: type[Document], content: Any, source: Path | str) -> Document:
    """`content`, which must carry this release's format number, as a `model`."""
    if not isinstance(content, dict):
        raise bad_input(source, "", "must hold keys and values")
    if "format" not in content:
        raise bad_input(source, "key format", f"is missing; it should be {FORMAT}")
    if content["format"] not in (FORMAT, str(FORMAT)):
        cause = f"is {content['format']!r}, but this release reads format {FORMAT}"
        raise bad_input(source, "key format", cause)
    try:
        return model.model_validate({k: v for k, v in content.items() if k != "format"})
    except ValidationError as error:
        # A misspelt key is also a missing one; the spelling is the more useful news.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    location = first["loc"]
    if first["type"] == "extra_forbidden":
        cause = "unknown key" + suggestion(str(location[-1]), _keys(model, location[:-1]))
    elif first["type"] == "missing":
        cause = "is missing"
    elif first["type"] == "value_error":
        cause = first["msg"].removeprefix("Value error, ")
    else:
        cause = f"{first['msg'].replace('Input should', 'must')}, not {first['input']!r}"
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    raise bad_input(source, f"key {key[1:]}" if key else "", cause)


def _keys(model: Any, location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        model = get_args(model)[0] if isinstance(part, int) else model.model_fields[part].annotation
    return list(model.model_fields)
