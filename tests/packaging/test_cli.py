"""polyocp-compile, on input as people bring it."""

import codecs
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

import polyocp
from polyocp.cli import main
from polyocp.codegen.names import c_prefix, module_name
from polyocp.packaging.spec_file import load_problem
from tests.support.small_solvers import SPEC, heater, run, run_python, snapshot


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFLAGS", "-O0")

    def invoke(source, *options, file="plant.py"):
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_bytes(source.encode() if isinstance(source, str) else source)
        return CliRunner().invoke(main, [file, "--backend=riccati", "--no-review", *options])

    return invoke


def refusal(result):
    assert result.exit_code != 0
    assert isinstance(result.exception, SystemExit)
    assert "Traceback" not in result.output
    assert "polyocp/" not in result.stderr
    return result.stderr


def run_import_line(result, name):
    code = result.stdout.split("Import it with:\n")[1]
    return run_python(f"{code}print({name}.Solver().solve().status)").stdout.strip()


def test_stages_summary_and_import_line(command):
    result = command(SPEC, "--review")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "Reviewed   no findings" in result.stdout
    for expected in ("Build", "Verify", "N = 3", "riccati", "worst error", "per cold solve"):
        assert expected in result.stdout
    assert result.stdout.endswith("from generated import plant\n")
    assert run_import_line(result, "plant") == "optimal"
    assert "up to date" in command(SPEC).stdout


def test_a_reader_that_leaves_does_not_stop_the_compile(tmp_path):
    (tmp_path / "plant.py").write_text(SPEC + "print('chatter' * 9999)")
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "polyocp.cli", "plant.py", "--backend=riccati", "--no-verify"]
    options = {"cwd": tmp_path, "env": os.environ | {"CFLAGS": "-O0"}, "stderr": subprocess.PIPE}
    done = subprocess.run(words, stdout=writer, check=False, **options)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "generated/plant/manifest.json").is_file()


def test_auto_goes_on_without_cvxpygen(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpygen", None)
    result = command(SPEC, "--backend=auto")
    assert result.exit_code == 0
    assert "cvxpygen cannot be imported" in result.stdout
    assert "Engines    riccati, in" in result.stdout
    assert "cvxpygen cannot be imported" in refusal(command(SPEC, "--backend=cvxpygen"))
    custom = SPEC.replace("N=3,", "N=3, cost=lambda z: z.x(1)[0].std,")
    assert "cvxpygen cannot be imported" in refusal(command(custom, "--backend=auto"))


def test_odd_paths_and_a_file_beside_the_spec(command, tmp_path):
    folder = tmp_path / "mes données"
    folder.mkdir()
    (folder / "heater_gain.py").write_text("GAIN = 0.5\n")
    source = "from heater_gain import GAIN\n" + SPEC.replace("B=0.5", "B=GAIN")
    result = command(source, "-o", "l'été $HOME", "--no-verify", file="mes données/2-tank.py")
    assert "the package is _2_tank" in result.stdout
    assert run_import_line(result, "_2_tank") == "optimal"


@pytest.mark.parametrize(
    ("stem", "module", "prefix"),
    [
        ("my-plant", "my_plant", "my_plant"),
        ("2tank", "_2tank", "ocp_2tank"),
        ("class", "class_", "class"),
        ("réacteur v1.2", "réacteur_v1_2", "reacteur_v1_2"),
        ("stdio", "stdio", "ocp_stdio"),
        ("水", "水", "u6c34"),
        ("__init__", "solver__init__", "solver_init"),
    ],
)
def test_stems_become_identifiers(stem, module, prefix):
    assert (module_name(stem), c_prefix(module)) == (module, prefix)


@pytest.mark.parametrize("name", ["", "..", "../up", "a/b", "x" * 300])
def test_a_name_is_not_a_path(command, tmp_path, name):
    assert "name" in refusal(command(SPEC, "--name", name))
    assert [path.name for path in tmp_path.iterdir()] == ["plant.py"]


@pytest.mark.parametrize(
    "content",
    [
        SPEC.encode("utf-8-sig"),
        SPEC.replace("\n", "\r\n").encode(),
        SPEC.replace("\n", "\r").encode(),
        SPEC.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + SPEC.encode("utf-16-be"),
        SPEC.encode("utf-16-le"),
        ("# coding: utf-8\n" + SPEC).encode("utf-16"),
        SPEC.encode("utf-32"),
        ("# coding: cp1252 (°)\n" + SPEC).encode("cp1252"),
    ],
    ids=range(9),
)
def test_encodings(tmp_path, content):
    (tmp_path / "plant.py").write_bytes(content)
    assert load_problem(tmp_path / "plant.py").constraints[0].name == "débit"


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (SPEC.encode("cp1252"), ["line 3", "UTF-8", "cp1252"]),
        ("# coding: klingon\n", ["encoding", "klingon"]),
        ("x = 1\ny = (\n", ["plant.py, line 2", "SyntaxError"]),
        ("def f():\n    return 1 / 0\nf()\n", ["line 2", "1 / 0", "ZeroDivisionError"]),
        ("import sys\nsys.exit(0)\n", ["line 2", "SystemExit"]),
        ("import not_installed\n", ["line 1", "not_installed"]),
        ("", ["`problem`"]),
        ("problem = 3\n", ["StochasticOCP", "int"]),
        (SPEC.replace("problem =", "ocp ="), ["`ocp`"]),
        (SPEC.replace("risk=0.1", "risk=10"), ["plant.py, line 6", "risk"]),
        (SPEC.replace("lower=-1", "lower=2"), ["lower"]),
        (SPEC.replace("Q=1", "Q=-1"), ["Error: Q"]),
        (SPEC.replace("A=0.9", "A=float('nan')"), ["Error: A"]),
        (SPEC.replace("B=0.5", "B=[[1], [2]]"), ["Error: B"]),
        (SPEC.replace("constraints=", "constrains="), ["constrains"]),
    ],
    ids=range(15),
)
def test_a_bad_spec_gets_a_message(command, tmp_path, source, words):
    message = refusal(command(source))
    assert all(word in message for word in words)
    assert not (tmp_path / "generated").exists()


@pytest.mark.parametrize(
    ("variable", "value", "advice"),
    [
        ("CC", "no-such-cc", "build-essential"),
        ("PATH", "", "build-essential"),
        ("CFLAGS", "-Ofast", "-ffast-math"),
        ("CFLAGS", "--no-such-flag", "no-such-flag"),
    ],
)
def test_toolchain_trouble_is_explained(command, monkeypatch, variable, value, advice):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setitem(sys.modules, "ziglang", None)  # `make cross` installs it
    monkeypatch.setenv(variable, value)
    assert advice in refusal(command(SPEC))


def test_a_huge_horizon_is_refused_under_a_cap_on_memory(tmp_path):
    (tmp_path / "plant.py").write_text(SPEC.replace("N=3", "N=10**9"))
    capped = ["sh", "-c", 'ulimit -v 4000000; exec "$0" -m polyocp.cli plant.py', sys.executable]
    done = run(*capped, cwd=tmp_path, check=False, OMP_NUM_THREADS=1)
    assert done.returncode == 1
    assert "SpecError: N" in done.stderr


def test_an_output_folder_that_cannot_be_made(command):
    assert "cannot be written" in refusal(command(SPEC, "-o", "plant.py/out"))


def test_the_same_spec_gives_the_same_bytes_of_c(tmp_path):
    (tmp_path / "plant.py").write_text(SPEC)
    for seed in (1, 2):
        options = ["plant.py", "-o", seed, "--no-verify"]
        run(
            sys.executable,
            "-m",
            "polyocp.cli",
            *options,
            cwd=tmp_path,
            PYTHONHASHSEED=seed,
            CFLAGS="-O0",
        )
    assert snapshot(tmp_path / "1/plant/c") == snapshot(tmp_path / "2/plant/c")


@pytest.mark.parametrize("choice", [{"backend": "osqp"}, {"precision": "half"}])
def test_compile_names_a_bad_choice(tmp_path, choice):
    with pytest.raises(ValueError, match=next(iter(choice))):
        polyocp.compile(heater(), output=tmp_path, **choice)
