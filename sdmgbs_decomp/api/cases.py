"""Cases in memory. The package exports them."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from sdmgbs_decomp.case import folder as folders
from sdmgbs_decomp.case.changes import checked_changes, left_out
from sdmgbs_decomp.case.folder import StrPath
from sdmgbs_decomp.case.io.sources import Sources
from sdmgbs_decomp.errors import bad_input, check_among, warn

if TYPE_CHECKING:
    from pandas import DataFrame


class Case:
    """A checked case, from `read_case`. It never changes: `with_changes` makes a changed copy."""

    __slots__ = ("_given_out", "_loaded", "_sources")

    def __init__(self, loaded: folders.Case, sources: Sources) -> None:
        self._loaded, self._sources = loaded, sources
        # For each table, the DataFrame that the user last got, and what it held then.
        self._given_out: dict[str, tuple[DataFrame, DataFrame]] = {}

    def __setattr__(self, name: str, value: object) -> None:
        if name not in self.__slots__:
            raise AttributeError(f"a Case cannot be changed; use with_changes, not .{name} =")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        loaded = self._loaded
        return f"<Case from {loaded.folder}, with {len(loaded.scenarios):,} scenarios>"

    @property
    def settings(self) -> Mapping[str, Any]:
        """Those of `case.toml` and the defaults, by names such as "battery.soc_min". Read-only."""
        settings = self._loaded.settings
        sections = settings.model_dump(exclude={"objective"} if settings.money else None)
        flat = {f"{x}.{key}": y for x, keys in sections.items() for key, y in (keys or {}).items()}
        return MappingProxyType({name: _frozen(value) for name, value in flat.items()})

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names that `scenario_creator` takes."""
        return tuple(self._loaded.scenarios)

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `table` takes."""
        return tuple(self._sources.rows)

    def table(self, name: str) -> "DataFrame":
        """A copy of a table, such as "loads", to edit and give to `with_changes`."""
        from sdmgbs_decomp.case.frames import frame_of

        check_among("The case", "table", name, self.tables)
        table = frame_of(self._sources, name)
        self._given_out[name] = table, table.copy()
        return table

    def with_changes(
        self,
        settings: Mapping[str, Any] | None = None,
        tables: "Mapping[str, DataFrame | None] | None" = None,
    ) -> "Case":
        """A copy with other settings and tables, checked as a folder would be.

        Args:
            settings: Such as `{"battery.soc_min": 0.1}`. None leaves a key out.
            tables: Whole tables by name, such as `{"loads": loads}`. None leaves one out.

        Raises:
            InputError: The copy is no valid case, or would ignore a changed table or column.
        """
        from sdmgbs_decomp.case.frames import changed_copy

        if not isinstance(tables, Mapping | None):
            raise bad_input("tables", "", 'must be a dict, such as {"loads": loads}')
        changes = left_out(checked_changes(settings, "with_changes"))
        for name in tables or ():
            self._given_out.pop(name, None)
        return Case(*changed_copy(self._used(), self._sources, changes, tables or {}))

    def save(self, folder: StrPath) -> Path:
        """Write the case into a new or empty folder. Returns the folder."""
        folders.check_unused(Path(folder))
        folders.write_files(self._used().files, Path(folder))
        return Path(folder)

    def _used(self) -> folders.Case:
        """Whoever edits a table and then uses the case may think that the edit counts."""
        for name, (table, original) in self._given_out.items():
            if not table.equals(original):
                warn(
                    f"your edits to table('{name}') are not in this case; use the copy that "
                    f"with_changes(tables={{'{name}': ...}}) returns"
                )
        return self._loaded


CaseLike = StrPath | Case


def read_case(path: CaseLike) -> Case:
    """Read and check a case folder, or a bundled case. Every function takes it in place of a path.

    Later edits to the folder do not reach it.
    """
    if isinstance(path, Case):
        return path
    sources = Sources(folders.locate(path))
    loaded = folders.case_from(sources)
    return Case(replace(loaded, folder=loaded.folder.absolute()), sources)


def path_or_loaded(case: CaseLike) -> str | folders.Case:
    """What `load_case` takes. A path is left for the first rank to read."""
    return case._used() if isinstance(case, Case) else os.fspath(case)


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({key: _frozen(x) for key, x in value.items() if x is not None})
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
