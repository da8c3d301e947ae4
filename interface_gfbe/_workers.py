"""Running a function over many tasks: in this process, in a local pool or on a Dask cluster.

There are two ways to do it. A *map* gives the results in order, and draws only a few tasks ahead, so the tasks may be a
long stream. A *team* of workers stays for many batches of tasks, and gives each result as soon as it is done.
"""

import logging
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from interface_gfbe.errors import InputError

# The most local workers that may be asked for.
MAX_WORKERS = 1024
# A map keeps this many tasks submitted for each worker. More would only take memory, and fewer leave workers idle.
TASKS_PER_WORKER = 3
# Seconds after which a local worker that has no task ends.
IDLE_WORKER_TIMEOUT = 60
# Seconds between a local worker's checks that its parent is alive.
PARENT_CHECK_INTERVAL = 0.5
# Seconds allowed to reach a scheduler.
CONNECT_TIMEOUT = 10.0
# Seconds for which a cluster may be without any worker, and between the checks of that.
NO_WORKER_TIMEOUT = 120.0
CLUSTER_CHECK_INTERVAL = 2
# The characters of a cluster's own error that a message quotes.
MAX_QUOTED_ERROR = 300

_RESUME_ADVICE = "Run the same command again: finished work is kept."
# Threads of the linear algebra would only fight with the other workers.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Task = TypeVar("Task")
Done = TypeVar("Done")
# From a batch of tasks to each one's index in the batch and its result, in any order.
Team = Callable[[Sequence[Task]], Iterator[tuple[int, Done]]]


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Raise an InputError unless a user gave a valid number of workers, or a scheduler, or neither."""
    if workers is None:
        return
    if type(workers) is not int or not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers is {workers!r}. Give a whole number from 1 to {MAX_WORKERS}.")
    if scheduler is not None:
        raise InputError("A cluster has its own workers. Give either workers or scheduler.")


def local_cores(at_most: int) -> int:
    """Return how many cores this process may use, within the limits of a container or a batch job."""
    if at_most <= 1:
        return 1
    from joblib import cpu_count

    return min(at_most, int(cpu_count()))


def _submitted_ahead(futures: Iterable[Any], worker_count: Callable[[], int]) -> Iterator[Any]:
    """Yield the same futures, each only once enough later ones are submitted to keep the workers busy.

    Args:
        futures: A lazy iterable, which submits a task whenever a future is drawn from it.
        worker_count: Gives the number of workers, which on a cluster may change.
    """
    pending: deque[Any] = deque()
    for future in futures:
        pending.append(future)
        while len(pending) > TASKS_PER_WORKER * worker_count():
            yield pending.popleft()
    yield from pending


def _tie_to_parent(parent_pid: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end if that is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_when_orphaned() -> None:
        while os.getppid() == parent_pid:
            time.sleep(PARENT_CHECK_INTERVAL)
        os._exit(1)

    threading.Thread(target=exit_when_orphaned, daemon=True).start()


@contextmanager
def _process_pool(workers: int, initialise: Callable[[int], None], *, kill_on_error: bool = False) -> Iterator[Any]:
    """Yield an executor with local worker processes.

    Args:
        workers: How many.
        initialise: Runs once in each, with the process id of the parent.
        kill_on_error: Whether running tasks are killed, and not waited for, when the block ends in an error.
    """
    # Unlike those of multiprocessing, these workers need no guard around the main script.
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers, timeout=IDLE_WORKER_TIMEOUT, initializer=initialise, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    finished = False
    try:
        yield pool
        finished = True
    except BrokenExecutor:
        raise InputError(f"A worker process was killed, perhaps for lack of memory. {_RESUME_ADVICE}") from None
    finally:
        pool.shutdown(kill_workers=kill_on_error and not finished)


def map_locally(function: Callable[[Task], Done], tasks: Iterable[Task], workers: int) -> Generator[Done, None, None]:
    """Yield the result of each task, in order. A single worker is this process. Close the generator to end others."""
    if workers == 1:
        yield from map(function, tasks)
        return
    with _process_pool(workers, _tie_to_parent) as pool:
        futures = (pool.submit(function, task) for task in tasks)
        for future in _submitted_ahead(futures, lambda: workers):
            yield future.result()


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. In the checkout, run: pip install ".[dask]"') from None
    try:
        address = scheduler.strip()
        if not address:
            raise ValueError("the address is empty")
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler!r} ({error}). Start one with `dask scheduler`, and give "
            "the address that it prints, as in tcp://127.0.0.1:8786."
        ) from None
    # The client would log a lost connection with its tracebacks, beside the error that reports it.
    logger = logging.getLogger("distributed.client")
    usual_level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        client.close()
        logger.setLevel(usual_level)


def _wait_on_cluster(wait: Callable[..., Done], client: Any, tell: Callable[[str], None]) -> Done:
    """Return what ``wait`` gives, however long that takes, unless the cluster stays without a worker.

    Args:
        wait: Takes a ``timeout`` in seconds, and raises TimeoutError when that has passed.
        client: Of the cluster.
        tell: Shows the user a message.
    """
    seconds_without_worker = 0
    while True:
        try:
            return wait(timeout=CLUSTER_CHECK_INTERVAL)
        except TimeoutError:
            if client.nthreads():
                seconds_without_worker = 0
            else:
                seconds_without_worker += CLUSTER_CHECK_INTERVAL
        if seconds_without_worker == CLUSTER_CHECK_INTERVAL:
            tell("The cluster has no worker. Waiting for one: start it with `dask worker ADDRESS`.")
        if seconds_without_worker > NO_WORKER_TIMEOUT:
            raise InputError(
                f"The cluster had no worker for {NO_WORKER_TIMEOUT:g} seconds. Start one. {_RESUME_ADVICE}"
            )


@contextmanager
def _cluster_errors() -> Iterator[None]:
    """Turn any error of the block into an InputError."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # Dask passes on whatever its scheduler, its network or a worker raised.
        raise InputError(
            f"The Dask cluster failed ({type(error).__name__}: {str(error)[:MAX_QUOTED_ERROR]}). Check that it is up, "
            f"and that its scheduler and workers have this version of interface_gfbe. {_RESUME_ADVICE}"
        ) from None


def map_on_cluster(
    function: Callable[[Task], Done], tasks: Iterable[Task], client: Any, tell: Callable[[str], None]
) -> Generator[Done, None, None]:
    """Yield the result of each task, in order.

    The scheduler gives the tasks of a lost worker to the others, so a task may run twice.

    Args:
        function: What to do with a task.
        tasks: They are drawn a few at a time.
        client: From ``connected``.
        tell: Shows the user a message.
    """

    def thread_count() -> int:
        return sum(client.nthreads().values()) or 1

    with _cluster_errors():
        # Inside a partial, no part of a task can be taken for a key or a graph of Dask's own.
        futures = (client.submit(partial(function, task), pure=False) for task in tasks)
        for future in _submitted_ahead(futures, thread_count):
            yield _wait_on_cluster(future.result, client, tell)


def pickled(function: Any) -> bytes:
    """Return a function as the bytes that a worker gets. Lambdas and closures are pickled too."""
    from joblib.externals.loky.backend.reduction import dumps

    return bytes(dumps(function))


class _PerThreadFunction:
    """A pickled function. Each thread that calls it gets a copy of its own, which lasts as long as this does."""

    def __init__(self, pickled_function: bytes) -> None:
        self._pickled = pickled_function
        self._this_thread = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _PerThreadFunction, (self._pickled,)

    def __call__(self, task: Any) -> Any:
        if not hasattr(self._this_thread, "function"):
            self._this_thread.function = pickle.loads(self._pickled)
        return self._this_thread.function(task)


# In a worker of a local team, the function that it runs.
_team_function: _PerThreadFunction | None = None


def _join_team(function: _PerThreadFunction, parent_pid: int) -> None:
    global _team_function
    _tie_to_parent(parent_pid)
    _team_function = function


def _run_team_function(task: Any) -> Any:
    assert _team_function is not None
    return _team_function(task)


def _run_task(task: Any, function: _PerThreadFunction) -> Any:
    return function(task)


@contextmanager
def local_team(function: Callable[[Task], Done], workers: int) -> Iterator[Team[Task, Done]]:
    """Yield a team of local processes. A single worker is this process.

    Each worker gets the function once, so the function may keep something between tasks.
    """
    if workers == 1:
        yield lambda tasks: enumerate(map(function, tasks))
        return

    initialise = partial(_join_team, _PerThreadFunction(pickled(function)))
    with _process_pool(workers, initialise, kill_on_error=True) as pool:

        def run_batch(tasks: Sequence[Task]) -> Iterator[tuple[int, Done]]:
            indices = {pool.submit(_run_team_function, task): index for index, task in enumerate(tasks)}
            return ((indices[future], future.result()) for future in as_completed(indices))

        yield run_batch


def cluster_team(function: Callable[[Task], Done], client: Any, tell: Callable[[str], None]) -> Team[Task, Done]:
    """Return a team like that of ``local_team``, on a cluster. The arguments are those of ``map_on_cluster``."""
    from distributed import wait

    with _cluster_errors():
        # The function is the result of a task, so the scheduler can make it again for a new worker.
        remote_function = client.submit(partial(_PerThreadFunction, pickled(function)), pure=False)

    def run_batch(tasks: Sequence[Task]) -> Iterator[tuple[int, Done]]:
        """Submit all tasks, and yield each one's index and result as it ends."""
        with _cluster_errors(), client.as_current():
            pending = {}
            for index, task in enumerate(tasks):
                pending[client.submit(partial(_run_task, task), remote_function, pure=False)] = index
            while pending:
                wait_for_any = partial(wait, list(pending), return_when="FIRST_COMPLETED")
                for future in _wait_on_cluster(wait_for_any, client, tell).done:
                    yield pending.pop(future), _wait_on_cluster(future.result, client, tell)

    return run_batch
