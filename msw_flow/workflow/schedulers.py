"""Running independent tasks through Dask, on any of its schedulers."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing.synchronize import Event
from typing import Any
from uuid import uuid4

from msw_flow.errors import ConfigError, MswFlowWarning, RunError
from msw_flow.support.bound_task import BoundTask
from msw_flow.workflow.model import Execution
from msw_flow.workflow.progress import Progress
from msw_flow.workflow.relaying import this_process, with_warnings

Task = Callable[[], Any]
Done = Callable[[int, Any], None]  # Called with each task's place and result, as it ends.
Scheduler = Callable[[str, Sequence[Task], Done], None]  # The text names the tasks in Dask's dashboard.

_CONNECT_SECONDS = 5
_MOST_PROCESSES_ON_WINDOWS = 61  # Python's pool cannot wait on more there.
_NO_GUARD = (
    "The worker processes could not start. Each one imports your script, which must therefore start the run "
    """only under `if __name__ == "__main__":`. Add that line, or use the scheduler 'threads'."""
)


def in_turn(name: str, tasks: Sequence[Task], done: Done) -> None:
    """A scheduler that needs no Dask."""
    for k, task in enumerate(tasks):
        done(k, task())


def _locally(get: Callable[..., Any], name: str, tasks: Sequence[Task], done: Done) -> None:
    def after(key: tuple[str, int], result: Any, *_: Any) -> None:
        done(key[1], result)

    graph = {(name, k): (BoundTask(task),) for k, task in enumerate(tasks)}
    try:
        get(graph, list(graph), callbacks=[(None, None, None, after, None)], chunksize=1)
    except Exception as error:  # From a process, Dask appends the traceback to the message.
        raise getattr(error, "exception", error) from None


def _relaying(scheduler: Scheduler) -> Scheduler:
    """`scheduler`, with each warning of its workers given once more in this process."""
    seen = set()

    def schedule(name: str, tasks: Sequence[Task], done: Done) -> None:
        def relay(k: int, outcome: tuple[Any, list[str]]) -> None:
            result, messages = outcome
            for message in messages:
                if message not in seen:
                    seen.add(message)
                    warnings.warn(message, MswFlowWarning, stacklevel=1)
            done(k, result)

        scheduler(name, [partial(with_warnings, task, this_process()) for task in tasks], relay)

    return schedule


def _on_cluster(client: Any, name: str, tasks: Sequence[Task], done: Done) -> None:
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    unique = f"{name}-{uuid4().hex}"
    keys = [(unique, k) for k in range(len(tasks))]
    futures = client.get(
        {key: (BoundTask(task),) for key, task in zip(keys, tasks, strict=True)}, keys, sync=False
    )
    try:
        for future, result in as_completed(futures, with_results=True, loop=client.loop):
            if isinstance(result, CancelledError):
                raise result
            done(future.key[1], result)
            future.release()  # Or Dask would compute it again when its worker is lost.
    except KilledWorker:
        raise RunError("Workers keep dying on one chunk. Give them more memory.") from None
    except (CancelledError, CommClosedError):
        raise RunError("The connection to the scheduler was lost.") from None
    finally:
        for future in futures:
            future.release()


def _ignore_ctrl_c() -> None:
    """It is for the run to answer, not for each of its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def stop_if_starting_worker() -> None:
    """End a worker that has come upon the run in an unguarded script. Its parent explains that, once."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        sys.exit(1)


def _start_worker(started: Event, prepare: Callable[[], None]) -> None:
    def follow_parent() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

    started.set()
    _ignore_ctrl_c()
    threading.Thread(target=follow_parent, daemon=True).start()
    prepare()


def _active_client() -> Any:
    try:
        client = sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None
    return client if client.status == "running" else None


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise ConfigError(
            f"No Dask scheduler answers at {address}. Check the address that `dask scheduler` printed."
        ) from None


def _local_cluster(stack: ExitStack, workers: int, prepare: Callable[[], None]) -> Any:
    from distributed import Client, LocalCluster

    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "silence_logs": 50,
    }
    try:
        cluster = stack.enter_context(
            LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **quiet)
        )
    except RuntimeError as error:
        raise ConfigError(f"{_NO_GUARD} ({error})") from None
    client = stack.enter_context(Client(cluster, set_as_default=False))
    client.run(_ignore_ctrl_c)
    client.run(prepare)
    return client


def _threads(stack: ExitStack, workers: int) -> Scheduler:
    import dask.threaded

    pool = ThreadPoolExecutor(workers)
    stack.callback(pool.shutdown, cancel_futures=True)
    return partial(_locally, partial(dask.threaded.get, pool=pool))


def _processes(stack: ExitStack, workers: int, prepare: Callable[[], None]) -> Scheduler:
    import dask.multiprocessing

    if sys.platform == "win32":
        workers = min(workers, _MOST_PROCESSES_ON_WINDOWS)
    context = multiprocessing.get_context("spawn")
    started = context.Event()
    pool = ProcessPoolExecutor(workers, context, _start_worker, (started, prepare))
    stack.callback(pool.shutdown, cancel_futures=True)

    def get(graph: Any, keys: Any, **options: Any) -> Any:
        try:
            return dask.multiprocessing.get(graph, keys, pool=pool, optimize_graph=False, **options)
        except BrokenExecutor:
            if not started.is_set():
                raise ConfigError(_NO_GUARD) from None
            raise RunError("A worker process died, perhaps for lack of memory.") from None

    return partial(_locally, get)


def _chosen(stack: ExitStack, execution: Execution, progress: Progress) -> Scheduler:
    import dask
    import dask.local
    from dask.system import CPU_COUNT

    name = execution.scheduler
    workers = execution.workers or dask.config.get("num_workers", None) or CPU_COUNT
    if name is None and (client := _active_client()):
        return partial(_on_cluster, client)
    if name is None or name == "threads":
        return _threads(stack, workers)
    if name == "processes":
        return _processes(stack, workers, progress.prepare_worker)
    if name == "sync":
        return partial(_locally, dask.local.get_sync)
    if name == "local-cluster":
        return partial(_on_cluster, _local_cluster(stack, workers, progress.prepare_worker))
    client = stack.enter_context(_connect(name))
    if not client.nthreads():
        progress.say(f"Waiting for workers to join {name}.")
    return partial(_on_cluster, client)


@contextmanager
def open_scheduler(execution: Execution, progress: Progress) -> Iterator[Scheduler]:
    """The scheduler that `execution` names."""
    with ExitStack() as stack:
        yield _relaying(_chosen(stack, execution, progress))
