"""Screens that are interrupted, killed, or spread over processes and a Dask cluster. All give the same bytes."""

import json
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client
from measurements import cubic_map, table_text

import interface_gfbe
from interface_gfbe import InputError, _workers
from interface_gfbe.results.screen_output import scratch_files
from interface_gfbe.workflow.screen import BLOCK_ROWS, screen

ROWS = 12 * BLOCK_ROWS
NICKEL = Path(interface_gfbe.__file__).parents[1] / "structures" / "Ni.cif"


class Stop(Exception):
    pass


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A table's text, and its output from one process."""
    table = tmp_path_factory.mktemp("whole") / "map.csv"
    table.write_text(table_text(cubic_map(97) * 30 + cubic_map(ROWS - 97 * 30, seed=1)))
    return table.read_text(), screen(table, "Ni", angles="degrees", workers=1).output.read_bytes()


@pytest.fixture
def table(whole, tmp_path):
    (tmp_path / "map.csv").write_text(whole[0])
    return tmp_path / "map.csv"


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def interrupted(table, after=BLOCK_ROWS, **options):
    """Stop a screen once so many rows are done, and return the files of its rows and its checkpoint."""

    def progress(done, total):
        if done >= after:
            raise Stop

    with pytest.raises(Stop):
        screen(table, "Ni", angles="degrees", workers=1, progress=progress, **options)
    return scratch_files(table.with_name("map-screened.csv"))


def test_after_a_kill_no_row_is_lost_or_doubled_and_no_worker_is_left(table, whole):
    output = table.with_name("map-screened.csv")
    part, record = scratch_files(output)
    command = [
        sys.executable,
        "-m",
        "interface_gfbe",
        "screen",
        str(table),
        "Ni",
        "--angles",
        "degrees",
        "--workers",
        "2",
    ]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: record.exists() and json.loads(record.read_text())["counts"])
        process.suspend()
        workers = process.children(recursive=True)
        with pytest.raises(InputError, match="Another screen"):
            screen(table, "Ni", angles="degrees", force=True)
    finally:
        process.kill()
        process.wait()
    assert len(workers) >= 2
    wait_for(lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in workers), 30)
    assert not output.exists()
    with part.open("ab") as stream:
        stream.write(b"9999,solved,half a ro")
    done = screen(table, "Ni", angles="degrees", workers=2)
    assert 0 < done.resumed < ROWS == done.solved + done.general
    assert output.read_bytes() == whole[1]
    assert sorted(path.name for path in table.parent.iterdir()) == ["map-screened.csv", "map.csv"]


def test_a_local_worker_that_dies_stops_the_screen_with_its_rows_kept(table):
    before = set(psutil.Process().children())

    def kill_the_workers(done, total):
        if done == BLOCK_ROWS:
            for child in set(psutil.Process().children()) - before:
                if "popen_loky" in " ".join(child.cmdline()):
                    child.kill()

    with pytest.raises(InputError, match="finished work is kept"):
        screen(table, "Ni", angles="degrees", workers=2, progress=kill_the_workers)
    assert json.loads(scratch_files(table.with_name("map-screened.csv"))[1].read_text())["counts"]


def test_resuming_is_refused_when_anything_it_depends_on_changed(table, whole):
    part, record = interrupted(table)
    kept = part.read_bytes()
    for crystal, options in (("Cu", {}), ("Ni", {"step_cost": 0.1}), ("Ni", {"semicolons": True})):
        with pytest.raises(InputError, match="the options changed"):
            screen(table, crystal, angles="degrees", **options)
    table.write_text(
        whole[0]
        .replace("1", "2", 9)
        .replace("phi2_minus,Phi", "phi1_minus,Phi")
        .replace("phi2_plus,Phi", "phi1_plus,Phi")
    )
    with pytest.raises(InputError, match="the table changed"):
        screen(table, "Ni", angles="degrees")
    table.write_text(whole[0])
    assert part.read_bytes() == kept
    for damage, message in (
        (lambda: part.write_bytes(kept.replace(b"solved", b"Solved")), "changed or lost"),
        (lambda: part.write_bytes(kept[:-5]), "changed or lost"),
        (lambda: record.write_text("[1"), "damaged"),
        (record.unlink, "missing"),
    ):
        damage()
        with pytest.raises(InputError, match=message):
            screen(table, "Ni", angles="degrees")
    assert interrupted(table, force=True)[0].read_bytes() == kept


def test_a_real_cluster_that_loses_a_worker(table, whole, tmp_path):
    elsewhere = tmp_path / "cluster"
    elsewhere.mkdir()
    # The dashboards are off, and the HTTP servers that remain listen on loopback only.
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *private]
        processes.append(subprocess.Popen(command, cwd=elsewhere, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    def kill_a_worker(done, total):
        structure.unlink(missing_ok=True)
        if done >= BLOCK_ROWS and processes[1].poll() is None:
            tasks_in_hand.append(sum(map(len, client.processing().values())))
            processes[1].kill()
            processes[1].wait()

    structure = Path(shutil.copy(NICKEL, tmp_path))
    tasks_in_hand = []
    scheduler_file = elsewhere / "scheduler.json"
    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(scheduler_file))
        wait_for(lambda: scheduler_file.exists() and scheduler_file.read_text().strip().endswith("}"))
        address = json.loads(scheduler_file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", str(elsewhere))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            done = screen(table, structure, angles="degrees", scheduler=address, progress=kill_a_worker)
            assert len(client.nthreads()) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert tasks_in_hand[0] > 0
    assert done.output.read_bytes() == whole[1]


def test_a_scheduler_that_does_not_answer(table, monkeypatch):
    monkeypatch.setattr(_workers, "CONNECT_TIMEOUT", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="dask scheduler"):
            screen(table, "Ni", angles="degrees", scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert [path.name for path in table.parent.iterdir()] == ["map.csv"]
