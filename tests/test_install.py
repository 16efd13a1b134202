"""specfin as a user gets it: from a wheel or a git URL, in a clean environment outside the checkout."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
CASES = "model,claim,r,sigma,spot,strike,maturity\ngbm,call,5%,20%,100,100,1\ngbm,put,5%,20%,100,100,1\n"


def run(*command, cwd, code=0):
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "GIT_"))
    }
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == code, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the files as they are now, so that building leaves nothing in the checkout."""
    folder = tmp_path_factory.mktemp("clone") / "specfin"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build"))
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for command in (("init",), ("add", "."), (*author, "commit", "-m", "Test")):
        run("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(clone):
    run(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--wheel-dir",
        clone.parent,
        clone,
        cwd=clone.parent,
    )
    (path,) = clone.parent.glob("*.whl")
    return path


def test_the_wheel_holds_the_whole_package_and_nothing_else(clone, wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert names == {path.relative_to(clone).as_posix() for path in clone.glob("specfin/**/*.*")}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_commands_work_in_a_clean_environment(source, clone, wheel, tmp_path):
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    scripts = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    run(scripts / "pip", "install", wheel if source == "wheel" else f"git+{clone.as_uri()}", cwd=tmp_path)

    def specfin(line, code=0):
        return run(scripts / "specfin", *shlex.split(line), cwd=tmp_path, code=code)

    terms = "--r 0.1 --beta -4 --sigma 0.25 --spot 100 --strike 100 --maturity 1/12 --lower 90 --upper 120"
    price = json.loads(specfin(f"price cev call {terms} --json").stdout)
    assert (price["value"], price["certified"]) == ("3.27932230312127888938623343397", True)

    report = json.loads(specfin("verify gbm --r 0.05 --sigma 0.2 --digits 10 --json").stdout)
    assert report["ok"] and report["identities"]

    (tmp_path / "cases.csv").write_text(CASES)
    specfin("batch cases.csv -o prices.jsonl --digits 10")
    rows = map(json.loads, (tmp_path / "prices.jsonl").read_text().splitlines())
    assert [row["value"] for row in rows] == ["10.45058357", "5.573526022"]

    plot = "import specfin as sf; sf.plot.eigenfunctions(sf.Wong(nu=-1), 1)"
    missing = run(scripts / "python", "-c", plot, cwd=tmp_path, code=1)
    assert missing.stderr.endswith('in a clone of specfin, run pip install ".[plot]"\n')
