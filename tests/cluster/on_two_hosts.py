"""`make test-hosts`: a job over TCP, on two hosts that are network namespaces of this machine.

It needs root and iproute2. The hosts' one link joins them to each other, and to nothing else.
"""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.commands import mpirun, succeed, summary_of

HOSTS = {"first": "192.0.2.1", "second": "192.0.2.2"}
# Stands in for ssh: it skips the options, and runs the command on the named host.
REMOTE_SHELL = """#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift; done
case $1 in 192.0.2.1) host=first ;; *) host=second ;; esac
shift
exec ip netns exec $host unshare --uts sh -c "hostname $host; exec $*"
"""


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def launcher(tmp_path_factory):
    assert not ip("-o link show up"), "this is not a fresh network namespace; run `make test-hosts`"
    Path("/run/netns").mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run/netns"], check=True)
    for host in HOSTS:
        ip(f"netns add {host}")
    ip("link add wire netns first type veth peer name wire netns second")
    for host, address in HOSTS.items():
        ip(f"-n {host} address add {address}/30 dev wire")
        ip(f"-n {host} link set wire up")
        ip(f"-n {host} link set lo up")
    shell = tmp_path_factory.mktemp("hosts") / "remote-shell"
    shell.write_text(REMOTE_SHELL)
    shell.chmod(0o755)
    return [
        *("ip", "netns", "exec", "first", "env", "UCX_TLS=tcp,self", "UCX_NET_DEVICES=wire"),
        *mpirun(4),
        *("-hosts", ",".join(f"{address}:2" for address in HOSTS.values()), "-iface", "wire"),
        *("-launcher", "ssh", "-launcher-exec", shell, sys.executable, "-m", "hpcrate"),
    ]


def processes_on(host):
    return [int(number) for number in ip(f"netns pids {host}").split()]


def bytes_received(host):
    (link,) = json.loads(ip(f"-n {host} -j -s link show wire"))
    return link["stats64"]["rx"]["bytes"]


def test_a_job_gives_the_serial_answer(in_tmp, launcher):
    succeed("sample", "nfw", "-n", 200_000, "-o", "s.hdf5")
    words = ["s.hdf5", "--center", "auto", "--distance", "2000"]
    serial, before = summary_of(*words, output="serial"), bytes_received("second")
    done = subprocess.run(
        [*launcher, "run", *words, "-o", "shared"], capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert bytes_received("second") - before > 24 * 200_000 / 8  # its share of the particles
    shared = json.loads(Path("shared/summary.json").read_text())
    assert shared["ranks"] == 4
    assert shared["j_factor"]["total"] == pytest.approx(serial["j_factor"]["total"], rel=1e-10)
    with h5py.File("serial/cells.hdf5") as one, h5py.File("shared/cells.hdf5") as four:
        rates = [file["rate"][:][np.argsort(file["index"][:])] for file in (one, four)]
    np.testing.assert_allclose(*rates, rtol=1e-10)


def test_a_rank_killed_on_one_host_ends_the_job_on_both(in_tmp, launcher):
    words = ["run", "--estimator", "grid", "--cell-size", "0.1", "--no-cells", "-o", "out"]
    options = {"text": True, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*launcher, *words], **options) as job:
        try:
            next(line for line in job.stdout if line.endswith("] sum\n"))
            os.kill(max(processes_on("second")), signal.SIGKILL)
            job.communicate(timeout=10)
        finally:
            job.terminate()
    assert job.returncode != 0
    deadline = time.monotonic() + 5
    while any(processes_on(host) for host in HOSTS):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert not Path("out/summary.json").exists()
