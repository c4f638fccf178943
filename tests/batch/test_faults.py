"""Kills, interruptions, full disks and lost workers. Each must end in the results of a batch that was left alone."""

import json
import random
import resource
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import pytest
from batch_support import PAD, VARACTOR, outputs, read_rows, solve_or_misbehave, start, wait_for

from circgen import CircgenWarning, InputError, SimulationError, load_design, s_parameters
from circgen.batch import cluster, executors
from circgen.batch.plan import Plan
from circgen.batch.results import load_sweep
from circgen.batch.store import Store, writing
from circgen.output.reports.sweep_folder import sweep

SAMPLES = 20
SETTINGS = {"monte_carlo": SAMPLES, "tolerances": {"all": "2%"}, "seed": 3, "frequencies": "990MHz:1010MHz:3"}
COMMAND = f"sweep ideal-delta --monte-carlo {SAMPLES} --tolerance all=2% --seed 3 --freq 990MHz:1010MHz:3 --no-report"


def run(folder, **options):
    return sweep("ideal-delta", folder, report=False, **SETTINGS, **options)


def launch(folder, *more, **options):
    return start(*COMMAND.split(), "--out", folder, *more, **options)


def logged(folder):
    """The size of the database's log, which grows with each result."""
    with suppress(OSError):
        return (folder / "points.sqlite-wal").stat().st_size
    return 0


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert run(folder, workers=1).computed == SAMPLES
    return outputs(folder)


def test_two_workers_give_the_same_files_as_one(tmp_path, undisturbed):
    run(tmp_path, workers=2)
    assert outputs(tmp_path) == undisturbed


def test_a_batch_killed_at_random_moments_resumes_to_the_same_files(tmp_path, undisturbed):
    chance, kept = random.Random(1), []
    moments = [  # while the folder is made, among the points, and among the Touchstone files
        lambda: (tmp_path / ".lock").exists(),
        lambda: logged(tmp_path) > 200_000,
        lambda: (tmp_path / "touchstone" / "point-000001.s3p").exists(),
    ]
    for moment in moments:
        with launch(tmp_path, "--workers", 1) as process:
            wait_for(lambda: moment() or process.poll() is not None)  # noqa: B023
            time.sleep(chance.uniform(0, 0.01))
            workers = psutil.Process(process.pid).children() if process.returncode is None else []
            process.kill()
        wait_for(lambda: all(map(has_ended, workers)))  # noqa: B023
        with suppress(InputError):  # no batch yet
            kept.append(load_sweep(tmp_path).reused)
    assert kept == sorted(kept) and any(0 < count < SAMPLES for count in kept)
    assert run(tmp_path).reused == kept[-1]
    assert outputs(tmp_path) == undisturbed
    assert not list(tmp_path.rglob("*.tmp"))


def test_ctrl_c_leaves_no_worker_and_no_stale_table(tmp_path, undisturbed):
    sweep("ideal-delta", tmp_path, vary={"depth": [0.3]}, engine="theory", report=False)
    earlier = outputs(tmp_path)
    restored = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with launch(tmp_path, "--workers", 2, "--engine", "transient", **restored) as process:
        wait_for(lambda: (tmp_path / "previous").exists() and len(psutil.Process(process.pid).children()) == 2)
        workers = psutil.Process(process.pid).children()
        with pytest.raises(InputError, match="in use by another sweep"):
            run(tmp_path)
        process.send_signal(signal.SIGINT)
        _, said = process.communicate(timeout=30)
    assert (process.returncode, said.count("\n")) == (130, 1) and "same command again" in said
    assert all(map(has_ended, workers))
    assert not (tmp_path / "results.csv").exists() and outputs(tmp_path / "previous") == earlier
    assert set(load_sweep(tmp_path).table()["status"]) <= {"ok", "pending"} and load_sweep(tmp_path).pending


def test_a_full_disk_loses_no_finished_point(tmp_path, undisturbed):
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (250_000, 250_000))}
    with launch(tmp_path, "--workers", 1, **limit) as process:
        _, said = process.communicate(timeout=120)
    assert process.returncode == 2 and "Free some space" in said and "Traceback" not in said
    assert not (tmp_path / "results.csv").exists()
    assert 0 < run(tmp_path).reused < SAMPLES
    assert outputs(tmp_path) == undisturbed


def test_a_folder_in_use_is_refused_to_a_reader_too(tmp_path):
    with writing(tmp_path), pytest.raises(InputError, match="in use by another sweep"):
        load_sweep(tmp_path)


def test_a_crash_and_a_hang_cost_one_point_each_until_the_next_run(cli, tmp_path, monkeypatch):
    command = "sweep ideal-delta --vary Z0=50:53:4 --freq 1GHz --spec il<9 --no-report --out out --json --workers 1"
    with monkeypatch.context() as patch:
        patch.setattr(executors, "solve", solve_or_misbehave)
        finished = cli(*command.split(), "--time-limit", 8)
    assert finished.status == 1 and "2 of 4 points failed" in finished.err
    assert json.loads(finished.out)["passed"] == 2
    rows = read_rows(tmp_path / "out")
    assert [row["status"] for row in rows] == ["ok", "failed", "ok", "failed"]
    assert "crashed" in rows[1]["reason"] and "--time-limit" in rows[3]["reason"] and rows[1]["il_db"] == ""
    assert sorted(outputs(tmp_path / "out")) == ["point-000001.s3p", "point-000003.s3p", "results.csv"]
    again = cli(*command.split()).json
    assert (again["computed"], again["reused"], again["failed"]) == (2, 2, 0)


def test_a_netlist_that_cannot_be_solved_fails_only_its_own_point(tmp_path):
    (tmp_path / "pad.cir").write_text(PAD.replace("{rs/2}\n.ends", "4\nC1 m 0 {rs*1e-21}\n.ends"))
    result = sweep(tmp_path / "pad.cir", tmp_path / "out", vary={"rs": "-4G,16"}, workers=1, report=False)
    assert [row["status"] for row in read_rows(tmp_path / "out")] == ["failed", "ok"]
    assert result.network(2).s[0, 1, 0] == pytest.approx(100 / 112)
    with pytest.raises(InputError, match="point 1 has no result"):
        result.network(1)


class Dask:
    """A real scheduler and workers, each a process that listens on 127.0.0.1 alone and has a folder of its own."""

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _start(self, *arguments):
        private = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *arguments, *private]
        process = self.stack.enter_context(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        self.stack.callback(process.kill)
        return process

    def worker(self):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny", "--local-directory", self.folder)


def after_results(monkeypatch, count, action):
    """Do something once so many points of a batch are in."""
    real, seen = Store.add_result, []

    def add_result(*arguments):
        real(*arguments)
        seen.append(None)
        if len(seen) == count:
            action()

    monkeypatch.setattr(Store, "add_result", add_result)


def test_dask_gives_the_same_files_and_loses_no_point_with_a_worker(tmp_path, monkeypatch, undisturbed):
    from distributed import Client

    (tmp_path / "cluster").mkdir()
    with ExitStack() as stack:
        dask = Dask(stack, tmp_path / "cluster")
        doomed, survivor = dask.worker(), dask.worker()
        with Client(dask.address, set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            for process in (dask.scheduler, doomed, survivor):
                sockets = psutil.Process(process.pid).net_connections()
                assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

            with monkeypatch.context() as patch, pytest.warns(CircgenWarning, match="has not answered for 4 s"):
                patch.setattr(cluster, "_silence_allowed", lambda _: 4.0)  # so that no point needs to be that quick
                after_results(patch, 2, lambda: doomed.send_signal(signal.SIGSTOP))
                assert run(tmp_path / "frozen", scheduler=dask.address).computed == SAMPLES
            assert outputs(tmp_path / "frozen") == undisturbed and len(client.nthreads()) == 2
            doomed.send_signal(signal.SIGCONT)

            with monkeypatch.context() as patch:
                after_results(patch, 6, doomed.kill)
                result = run(tmp_path / "killed", scheduler=dask.address)
            assert doomed.wait() == -signal.SIGKILL
            assert (result.computed, result.failed) == (SAMPLES, 0)
            assert outputs(tmp_path / "killed") == undisturbed
            assert run(tmp_path / "killed").reused == SAMPLES

            # The model file is gone before any worker is given a point.
            part = tmp_path / "part.lib"
            part.write_text(VARACTOR.format(cjo=72.8))
            design, settings = load_design("table1", varactor=part), {"vary": {"Vdc": [7.3]}, "report": False}
            expected = s_parameters(design, 1e9).s
            with pytest.warns(CircgenWarning, match="runs locally"):
                assert sweep(design, tmp_path / "theory", engine="theory", scheduler=client, **settings).computed
            with monkeypatch.context() as patch:
                real = Store.jobs_to_do
                patch.setattr(Store, "jobs_to_do", lambda store: part.unlink() or real(store))
                result = sweep(design, tmp_path / "own", frequencies=1e9, scheduler=client, **settings)
            assert not part.exists() and result.network(1).s == pytest.approx(expected, abs=1e-9)

            executor = cluster.Cluster(client, 60)
            _, job = next(Plan("ideal-delta", **SETTINGS).points())
            with pytest.raises(SimulationError, match=r"cannot be used.*needs.*ngspice 0"):
                next(executor.solve([("key", job)], executor.versions(True) | {"ngspice": "0"}))

        # A run that loses its scheduler ends, and keeps its points.
        monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
        after_results(monkeypatch, 3, dask.scheduler.kill)
        with pytest.raises(SimulationError, match="scheduler was lost"):
            run(tmp_path / "orphaned", scheduler=dask.address)
    assert 3 <= load_sweep(tmp_path / "orphaned").reused < SAMPLES


@pytest.mark.parametrize("address", ["127.0.0.1:port", "127.0.0.1", "nothing://127.0.0.1:99999", " "])
def test_a_malformed_address_is_refused_at_once(tmp_path, address):
    with pytest.raises(InputError, match="Give an address such as"):
        run(tmp_path, scheduler=address)


def test_without_dask_the_message_says_what_to_install(cli, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    finished = cli(*COMMAND.split(), "--scheduler", "unused")
    assert finished.status == 2 and 'pip install "dask[distributed]"' in finished.err
    assert not list(tmp_path.iterdir())
