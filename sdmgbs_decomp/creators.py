"""A user's scenario creator, from a file or as a function, in a form that can go to other ranks."""

import hashlib
import importlib.machinery
import importlib.util
import inspect
import marshal
import os
import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from sdmgbs_decomp.case.folder import StrPath
from sdmgbs_decomp.case.io.text import read_bytes
from sdmgbs_decomp.errors import InputError, bad_input

CreatorFunction = Callable[..., Any]

_MOST_MB = 20


class Creator:
    """A file is read once, so that editing it cannot change a running job."""

    def __init__(self, given: CreatorFunction | StrPath) -> None:
        self.path: Path | None = None
        self._search_path = [os.fspath(Path(x).resolve()) for x in sys.path]
        if callable(given):
            self.name = getattr(given, "__qualname__", type(given).__name__)
            self.sha256 = hashlib.sha256(_source_of(given)).hexdigest()
            self.function = given
        else:
            self.name, self.path = os.fspath(given), Path(given).resolve()
            self._code = read_bytes(Path(given), _MOST_MB)
            self._search_path = [os.fspath(self.path.parent)]
            self.sha256 = hashlib.sha256(self._code).hexdigest()

    def __getstate__(self) -> dict[str, object]:
        state = {key: value for key, value in vars(self).items() if key != "function"}
        if self.path is None:
            try:
                state["_code"] = cloudpickle.dumps(self.function)
            except (TypeError, pickle.PicklingError) as error:
                cause = f"cannot be sent to other ranks ({error}); give the path of its file"
                raise bad_input(self.name, "", cause) from None
        return state

    @cached_property
    def function(self) -> CreatorFunction:
        sys.path += [x for x in self._search_path if x not in sys.path]
        if self.path is None:
            sent: CreatorFunction = pickle.loads(self._code)
            return sent
        spec = importlib.machinery.ModuleSpec(f"sdmgbs_module_{self.sha256[:12]}", None)
        sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
        module.__file__ = os.fspath(self.path)
        try:
            exec(compile(self._code, self.path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise self.failure(error, "") from error
        found: CreatorFunction | None = getattr(module, "scenario_creator", None)
        if not callable(found):
            raise bad_input(self.name, "", "has no function scenario_creator(name, **kwargs)")
        return found

    def failure(self, error: BaseException, place: str) -> InputError:
        """Names the last line of the user's own file that was under way."""
        file = os.fspath(self.path) if self.path else _file_of(self.function)
        lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == file]
        lines += [error.lineno] if isinstance(error, SyntaxError) else []
        places = [f"line {line}" for line in lines[-1:]] + [place] * bool(place)
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return bad_input(self.name, ", ".join(places), cause)


def creator_from(given: CreatorFunction | StrPath | None) -> Creator | None:
    return None if given is None else Creator(given)


def _file_of(function: CreatorFunction) -> str:
    return str(
        getattr(getattr(getattr(function, "func", function), "__code__", None), "co_filename", "")
    )


def _source_of(function: CreatorFunction) -> bytes:
    """The file that defines it; in a notebook, its compiled code."""
    with suppress(OSError):
        return Path(_file_of(function)).read_bytes()
    return (
        marshal.dumps(function.__code__)
        if inspect.isfunction(function)
        else repr(function).encode()
    )
