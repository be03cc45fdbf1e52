"""TOML and JSON files checked against a pydantic model, with errors that name the key."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from sdmgbs_decomp.case.io.text import read_text
from sdmgbs_decomp.errors import InputError, bad_input, suggestion

FORMAT = 1
CASE_FORMAT = 2  # It reads columns and tables that format 1 leaves to the user.
MOST_DOCUMENT_MB = 5

Document = TypeVar("Document", bound=BaseModel)


class Written(float):
    """A number that remembers its spelling, as 1e3 may be a name and 8.30 a time."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number


def _as_name(value: object) -> object:
    if isinstance(value, Written):
        return value.text
    return str(value).strip() if type(value) in (int, str) else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return float(value) if isinstance(value, Written) else value


Name = Annotated[str, BeforeValidator(_as_name)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def read_json(path: Path, most_mb: int = MOST_DOCUMENT_MB) -> Any:
    text = read_text(path, most_mb).content

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise bad_input(path, f"key {key}", "appears twice")
        return content

    try:
        return json.loads(text, parse_float=Written, object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise _not_json(path, error) from None
    except (RecursionError, ValueError):
        raise bad_input(path, "", "has a value that is too long or nested too deeply") from None


def _not_json(path: Path, error: json.JSONDecodeError) -> InputError:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    line, cause = error.lineno, error.msg
    if before.endswith(",") and rest.startswith(("]", "}")):
        line, cause = before.count("\n") + 1, "delete the trailing comma after the last item"
    elif rest.startswith(("//", "/*", "#")):
        cause = "delete the comment"
    return bad_input(path, f"line {line}", f"not valid JSON: {cause}")


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def validate(
    model: type[Document], content: Any, source: Path | str, newest: int = FORMAT
) -> Document:
    """`content`, which must carry a format number that this release reads, as a `model`."""
    if not isinstance(content, dict):
        raise bad_input(source, "", "must hold keys and values")
    content = _respelt(model, content, source)
    if "format" not in content:
        raise bad_input(source, "key format", f"is missing; it should be {newest}")
    known = range(1, newest + 1)
    if content["format"] not in (*known, *map(str, known)):
        formats = " and ".join(map(str, known))
        cause = f"is {content['format']!r}, but this release reads format {formats}"
        raise bad_input(source, "key format", cause)
    try:
        return model.model_validate({k: v for k, v in content.items() if k != "format"})
    except ValidationError as error:
        # A misspelt key is also a missing one; the spelling is the more useful news.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    location = first["loc"]
    if first["type"] == "extra_forbidden":
        cause = "unknown key" + _hint(model, location)
    elif first["type"] == "missing":
        cause = "is missing"
    elif first["type"] == "value_error":
        cause = first["msg"].removeprefix("Value error, ")
    else:
        cause = f"{first['msg'].replace('Input should', 'must')}, not {first['input']!r}"
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    raise bad_input(source, f"key {key[1:]}" if key else "", cause)


def section_of(annotation: Any) -> Any:
    """The section in a field that may be optional, or a list of them."""
    return next(
        (x for x in (annotation, *get_args(annotation)) if hasattr(x, "model_fields")), None
    )


def plain_key(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def _respelt(annotation: Any, content: Any, source: Path | str) -> Any:
    """The content with the keys that its sections declare in lower case and with underscores.

    The keys of a mapping are names, which are data and stay as they are.
    """
    mapping = next((x for x in (annotation, *get_args(annotation)) if get_origin(x) is dict), None)
    if mapping and isinstance(content, dict):
        return {key: _respelt(get_args(mapping)[1], x, source) for key, x in content.items()}
    if (model := section_of(annotation)) and isinstance(content, list):
        return [_respelt(model, item, source) for item in content]
    if not model or not isinstance(content, dict):
        return content
    respelt = {}
    for given, value in content.items():
        key = plain_key(given)
        if key in respelt:
            raise bad_input(source, f"key {given}", "appears twice, in different spellings")
        field = model.model_fields.get(key)
        if field and isinstance(value, str) and _is_share(key, field):
            value = _from_per_cent(value)
        respelt[key] = _respelt(field.annotation, value, source) if field else value
    return respelt


def _is_share(key: str, field: FieldInfo) -> bool:
    limits = (getattr(rule, name, None) for rule in field.metadata for name in ("le", "lt"))
    return 1 in limits or bool(re.fullmatch(r"(benefit_)?gap|.*voltage.*_pu", key))


def _from_per_cent(text: str) -> float | str:
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?%", text.strip())
    return float(found[1].replace(",", ".") + "e-2") if found else text


def _hint(model: Any, location: tuple[int | str, ...]) -> str:
    *parents, key = location
    for name, field in model.model_fields.items():
        if key in getattr(section_of(field.annotation), "model_fields", ()):
            return f"; it belongs under [{name}]"
    for part in parents:
        model = model if isinstance(part, int) else section_of(model.model_fields[part].annotation)
    return suggestion(str(key), model.model_fields)
