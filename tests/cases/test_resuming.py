"""A run that is stopped loses no row."""

import os
import signal
import subprocess
import sys
import time

import pytest

import specfin as sf
from tests.cases.files import (
    BLACK_SCHOLES,
    CALL,
    HEAD,
    Counting,
    assert_each_row_has_its_own_price,
    posix,
    read,
    spots,
    write,
)


def test_a_stopped_run_resumes_by_content_not_by_line(cases, output):
    with pytest.raises(KeyboardInterrupt):
        sf.batch(spots(cases, 10), output, executor=Counting(limit=6))
    assert_each_row_has_its_own_price(output, 6)
    with pytest.raises(KeyboardInterrupt):  # other digits are other requests
        sf.batch(cases, output, digits=10, executor=Counting(limit=0))
    assert_each_row_has_its_own_price(output, 6)
    lines = cases.read_text().splitlines()
    write(cases, lines[0], *lines[:1:-1], CALL)
    summary = sf.batch(cases, output, executor=(executor := Counting()))
    assert (summary.resumed, len(executor.sizes)) == (5, 5)
    assert [float(row["value"]) for row in read(output)] == [*range(10, 1, -1), float(BLACK_SCHOLES)]
    assert sf.batch(cases, output).resumed == 0


@posix
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_killed_command_leaves_no_worker_and_loses_no_row(cases, output, stop):
    slow = "cev,call,0.1,0.25,100,100,1/12,-4,90,120,5000"
    lines = spots(cases, 20).read_text().splitlines()
    write(cases, f"{HEAD},beta,lower,upper,digits", *lines[1:], slow)
    command = [sys.executable, "-m", "specfin", "batch", cases, "-o", output, "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        try:
            while run.poll() is None and not (output.exists() and len(read(output)) == 20):
                time.sleep(0.05)
            with pytest.raises(sf.InputError, match="another run"):
                sf.batch(cases, output, budget=1)
        finally:
            # A terminal sends Ctrl-C to every process of the job.
            (os.killpg if stop == "SIGINT" else os.kill)(run.pid, getattr(signal, stop))
        said = run.communicate(timeout=120)[1]  # the pipe stays open while any worker lives
    if stop == "SIGINT":
        assert (run.returncode, said) == (
            130,
            "interrupted; finished rows are kept: run the same command to resume\n",
        )
    assert sf.batch(spots(cases, 21), output).resumed == 20
    assert_each_row_has_its_own_price(output, 21)
