"""Plan black-start batteries for a distribution feeder.

The names in `__all__` and the module `mpisppy_model` are the whole public interface. Other
submodules may change between releases.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdmgbs_decomp.api.public import *  # noqa: F403
else:
    # The names are loaded on first use, so that the command is ready for Ctrl-C before that.

    def __getattr__(name: str) -> object:
        # `from sdmgbs_decomp import errors` asks here before it loads the submodule.
        if name == "__all__" or (name[:1].isalpha() and not find_spec(f"{__name__}.{name}")):
            public = import_module("sdmgbs_decomp.api.public")
            if name in ("__all__", *public.__all__):
                return getattr(public, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")})
