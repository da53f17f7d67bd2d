"""Pickles that carry this package's code, so that they open where its folder cannot be imported."""

import copyreg
import functools
import hashlib
import json
import sys
import zlib
from pathlib import Path

_MODULES = (
    "__init__ _library _parallel _pickling _sampling _settings _solution _solver _studies "
    "_unpack _updates rebuild"
)
_UNPACK = "exec(source, scope) or scope['member'](*arguments)"

if hasattr(__spec__.loader, "sources"):
    FOLDER, _SOURCES, _ALIAS = None, __spec__.loader.sources, __package__
else:
    FOLDER = Path(__file__).resolve().parent
    # Read now: by the time of a pickle, the folder may have been moved or compiled anew.
    _SOURCES = {stem: (FOLDER / f"{stem}.py").read_text("utf-8") for stem in _MODULES.split()}
    _IDENTITY = json.dumps([str(FOLDER), __package__, _SOURCES]).encode()
    _ALIAS = f"_polyocp_{hashlib.sha256(_IDENTITY).hexdigest()[:20]}"
    sys.modules[_ALIAS] = sys.modules[__package__]


@functools.cache
def _packed_sources():
    return zlib.compress(json.dumps(_SOURCES).encode())


class Portable:
    """Stands for a function or class of this package, and unpickles as it."""

    def __init__(self, member):
        self.member, self.__name__ = member, member.__name__

    def __call__(self, *arguments):
        return self.member(*(a.member if isinstance(a, Portable) else a for a in arguments))

    def __reduce__(self):
        # The other side may have nothing but Python's built-in functions to start from.
        module = self.member.__module__.rpartition(".")[2]
        arguments = (_ALIAS, _packed_sources(), module, self.__name__)
        return eval, (_UNPACK, {"source": _SOURCES["_unpack"], "scope": {}, "arguments": arguments})


def _new(kind, *arguments):
    return kind.__new__(kind, *arguments)


def _reduce(instance):
    make, arguments, *rest = instance.__reduce_ex__(2)
    if make is copyreg.__newobj__:
        make, arguments = _new, (Portable(arguments[0]), *arguments[1:])
    return Portable(make), arguments, *rest


def make_portable(*classes):
    for kind in classes:
        copyreg.pickle(kind, _reduce)


def classes_in(module):
    members = vars(module).values()
    return [m for m in members if isinstance(m, type) and m.__module__ == module.__name__]
