"""From a generated package's files to those of its FMU."""

from __future__ import annotations

import io
import json
import posixpath
import re
import tempfile
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polyocp.codegen.building import write_files
from polyocp.codegen.identity import generator_version, hash_of
from polyocp.codegen.templating import TEMPLATES, environment
from polyocp.deployment.fmu import binaries
from polyocp.deployment.fmu.variables import NO_BOUND, Layout
from polyocp.lowering.stagewise import Stagewise
from polyocp.problem import Problem
from polyocp.runtime.rebuild import SOLVER_FILE
from polyocp.verification.errors import CompileError

_INCLUDE = re.compile(rb'^([ \t]*#[ \t]*include[ \t]*")([^"\n]+)', re.MULTILINE)


@dataclass(frozen=True)
class Export:
    """An FMU that has been asked for."""

    file: str
    version: int
    targets: list[binaries.Target]

    @classmethod
    def prepare(cls, problem: Problem, name: str, version: int) -> Export:
        """Refuses before the solver is built."""
        if problem.dt is None:
            raise CompileError("An FMU needs the sample time. Give the spec dt, in seconds.")
        binaries.standard_headers()
        return cls(f"{name}.fmu", version, binaries.find_targets())

    @property
    def record(self) -> dict[str, Any]:
        """For the package's manifest."""
        platforms = [target.platform for target in self.targets]
        return {"file": self.file, "version": self.version, "platforms": platforms}

    def build(
        self,
        problem: Problem,
        form: Stagewise,
        package: Mapping[str, bytes],
        report: Callable[[int, int], None],
    ) -> bytes:
        """The archive. `package` has the content of each of the package's files."""
        data = json.loads(package[SOLVER_FILE])
        files, units = _sources(Layout(problem, form, data), package, data, self.version)
        with tempfile.TemporaryDirectory(prefix="polyocp-") as scratch:
            write_files(Path(scratch), files)
            files |= binaries.build_binaries(
                Path(scratch, "sources"), units, data["prefix"], self.version, self.targets, report
            )
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w") as writer:
            for path, content in sorted(files.items()):
                entry = zipfile.ZipInfo(path)  # without a date, so that builds can be compared
                entry.external_attr = 0o100644 << 16
                writer.writestr(entry, content, zipfile.ZIP_DEFLATED)
        return archive.getvalue()


def describe_fmu(record: Mapping[str, Any]) -> str:
    platforms = record["platforms"]
    more = "" if platforms[1:] else ". With ziglang it is for Linux, Windows and macOS."
    return f"{record['file']}, FMI {record['version']}, for {', '.join(platforms)}{more}"


def _sources(
    layout: Layout, package: Mapping[str, bytes], data: Mapping[str, Any], version: int
) -> tuple[dict[str, bytes], list[str]]:
    """All files but the binaries, and which of them a compiler is given."""
    recipe = data["recipe"]
    units = {f"solver_{number}.c": source for number, source in enumerate(recipe["sources"])}
    context = {
        **{key: data[key] for key in ("name", "prefix")},
        "dt": data["description"]["dt"],
        "version": generator_version(),
        "token": _token(hash_of(package[SOLVER_FILE], version)),
        "layout": layout,
        "units": [f"fmi{version}.c", *units],
        "no_bound": NO_BOUND,
        "holds_heap": "cvxpygen" in data["engines"],
        "defines": recipe["defines"],
        "c_string": _c_string,
    }

    def rendered(template: str, **more: Any) -> bytes:
        return environment().get_template(f"fmu/{template}.jinja").render(context | more).encode()

    plain = (TEMPLATES / "fmu" / "sources").glob("*.[ch]")
    sources = {
        path.name: path.read_bytes()
        for path in plain
        if path.name.startswith(f"fmi{version}") or not path.name.startswith("fmi")
    }
    sources["variables.h"] = rendered("sources/variables.h")
    sources |= {unit: rendered("sources/unit.c", source=source) for unit, source in units.items()}
    if version == 3:
        sources["buildDescription.xml"] = rendered("sources/buildDescription.xml")
    solver = {path[2:]: content for path, content in package.items() if path.startswith("c/")}
    search_path = ["include", *recipe["include_dirs"]]
    sources |= {
        f"solver/{path}": _with_relative_includes(path, solver, search_path)
        for path in solver
        if path.endswith((".c", ".h")) and not path.startswith(("python/", "example/"))
    }
    files = {f"sources/{path}": content for path, content in sources.items()}
    files |= {f"documentation/licenses/{p}": text for p, text in solver.items() if "LICENSE" in p}
    return files | {"modelDescription.xml": rendered(f"fmi{version}.xml")}, context["units"]


def _with_relative_includes(
    path: str, files: Mapping[str, bytes], search_path: Sequence[str]
) -> bytes:
    """FMI 2 has no way to tell an importer where the headers are."""
    folder = posixpath.dirname(path)

    def relative(include: re.Match[bytes]) -> bytes:
        for place in (folder, *search_path):
            if (header := posixpath.normpath(f"{place}/{include[2].decode()}")) in files:
                return include[1] + posixpath.relpath(f"/{header}", f"/{folder}").encode()
        return include[0]

    return _INCLUDE.sub(relative, files[path])


def _token(digest: str) -> str:
    return "{" + re.sub(r"(.{8})(.{4})(.{4})(.{4})(.{12}).*", r"\1-\2-\3-\4-\5", digest) + "}"


def _c_string(text: str) -> str:
    return '"' + re.sub(r"[^\w. ]", "_", text, flags=re.ASCII) + '"'
