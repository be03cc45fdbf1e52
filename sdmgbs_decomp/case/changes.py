"""Settings named as `section.key`, which `--set` and sweeps change."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, get_args, get_origin

import numpy as np

from sdmgbs_decomp.case.folder import Case
from sdmgbs_decomp.case.io.documents import Written, plain_key, section_of
from sdmgbs_decomp.case.io.toml_text import toml_value
from sdmgbs_decomp.case.settings import Settings
from sdmgbs_decomp.case.variants import with_changes
from sdmgbs_decomp.errors import InputError, bad_input, suggestion

_FIELDS = {
    f"{section}.{key}": field
    for section, keys in Settings.model_fields.items()
    for key, field in section_of(keys.annotation).model_fields.items()
}
SETTING_KEYS = tuple(_FIELDS)


def unknown_key(key: str, known: Iterable[str]) -> str:
    whole = [name for name in SETTING_KEYS if name.endswith(f".{key}")]
    return "unknown key" + suggestion(whole[0] if whole else key, known)


def takes_list(key: str) -> bool:
    def is_list(annotation: Any) -> bool:
        return get_origin(annotation) is tuple or any(map(is_list, get_args(annotation)))

    return key in _FIELDS and is_list(_FIELDS[key].annotation)


def shown(value: object) -> str:
    """A value as messages and tables have it."""
    if isinstance(value, dict | list):
        return " ".join(map(shown, value.values() if isinstance(value, dict) else value))
    if isinstance(value, bool):
        return str(value).lower()
    return value.text if isinstance(value, Written) else str(value).strip()


def is_none(value: object) -> bool:
    """TOML has no way to say that a key is left out."""
    return shown(value).lower() == "none"


def left_out(changes: Mapping[str, Any]) -> dict[str, Any]:
    """With None for "none", in [horizon] and wherever leaving a key out has a meaning."""
    optional = (k for k in changes if k.startswith("horizon.") or _FIELDS[k].default is None)
    return {**changes, **{key: None for key in optional if is_none(changes[key])}}


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """From `KEY=VALUE`, with the value as in `case.toml`. Text needs no quotes."""
    settings: dict[str, Any] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        if not (name and text):
            cause = f"must be SECTION.KEY=VALUE, such as battery.soc_min=0.1, not '{pair}'"
            raise bad_input("--set", "", cause)
        key = _checked_key(name, settings)
        if takes_list(key) and not is_none(text) and not re.search("[\"'{]", text):
            # The shell takes the quotes off the names in a list.
            settings[key] = re.findall(r"[^,\s][^,]*", text.removeprefix("[").removesuffix("]"))
        else:
            settings[key] = toml_value(text, f"--set {key}")
    return settings


def _checked_key(name: object, earlier: Iterable[str], option: str = "--set") -> str:
    if (key := plain_key(str(name))) not in _FIELDS:
        raise bad_input(f"{option} {name}", "", unknown_key(key, SETTING_KEYS))
    if key in earlier:
        raise bad_input(f"{option} {name}", "", "is given twice")
    return key


def checked_changes(settings: Mapping[str, Any] | None, option: str = "--set") -> dict[str, Any]:
    if not isinstance(settings, Mapping | None):
        raise bad_input(option, "", 'settings must be a dict, such as {"battery.soc_min": 0.1}')
    changes: dict[str, Any] = {}
    for name, value in (settings or {}).items():
        changes[_checked_key(name, changes, option)] = _plain(value)
    return changes


def _plain(value: Any) -> Any:
    """As TOML would give it, from what `Case.settings` or NumPy gave."""
    if isinstance(value, Mapping):
        return {key: _plain(x) for key, x in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [*map(_plain, value)] if isinstance(value, list | tuple) else value


def with_set(case: Case, settings: Mapping[str, Any] | None) -> Case:
    """The case after `--set`. Its `files` have the changed `case.toml`."""
    if not (changes := checked_changes(settings)):
        return case
    try:
        return replace(with_changes(case, left_out(changes)), ignored=case.ignored)
    except InputError as error:
        given = " ".join(f"--set {key}={shown(value)}" for key, value in changes.items())
        cause = str(error).removeprefix(f"a variant of {case.folder}").lstrip("/,: ")
        raise bad_input(given, "", cause) from None
