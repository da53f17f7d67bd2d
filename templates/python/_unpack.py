"""Imports this package from the sources in a pickle. It runs as text, before the package exists."""

import importlib
import importlib.util
import json
import sys
import zlib


class SourcesInMemory:
    """An import finder and loader for one package."""

    def __init__(self, package, sources):
        self.package, self.sources = package, sources

    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] != self.package:
            return None
        return importlib.util.spec_from_loader(name, self, is_package=name == self.package)

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        stem = module.__name__.partition(".")[2] or "__init__"
        exec(compile(self.sources[stem], f"<{module.__name__}>", "exec"), vars(module))


def member(package, packed, module, name):
    if package not in sys.modules:
        sys.meta_path.insert(0, SourcesInMemory(package, json.loads(zlib.decompress(packed))))
    return getattr(getattr(importlib.import_module(package), module), name)
