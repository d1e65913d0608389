"""Running independent tasks through Dask, on any of its schedulers."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from msw_flow.errors import ConfigError, RunError
from msw_flow.support.bound_task import BoundTask
from msw_flow.workflow.model import Execution

# (tasks, what to call with each task's place and result as it ends)
Scheduler = Callable[[Sequence[Callable[[], Any]], Callable[[int, Any], None]], None]

_CONNECT_SECONDS = 5


def _locally(
    get: Callable[..., Any], tasks: Sequence[Callable[[], Any]], done: Callable[[int, Any], None]
) -> None:
    def after(key: tuple[str, int], result: Any, *_: Any) -> None:
        done(key[1], result)

    graph = {("msw-flow", k): (BoundTask(task),) for k, task in enumerate(tasks)}
    try:
        get(graph, list(graph), callbacks=[(None, None, None, after, None)], chunksize=1)
    except BrokenExecutor:
        raise RunError("A worker process died, perhaps for lack of memory.") from None
    except Exception as error:  # From a process, Dask appends the traceback to the message.
        raise getattr(error, "exception", error) from None


def _on_cluster(client: Any, tasks: Sequence[Callable[[], Any]], done: Callable[[int, Any], None]) -> None:
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    name = f"msw-flow-{uuid4().hex}"
    keys = [(name, k) for k in range(len(tasks))]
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


def _start_worker(prepare: Callable[[], None]) -> None:
    def follow_parent() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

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
    cluster = stack.enter_context(
        LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **quiet)
    )
    client = stack.enter_context(Client(cluster, set_as_default=False))
    client.run(_ignore_ctrl_c)
    client.run(prepare)
    return client


@contextmanager
def open_scheduler(
    execution: Execution, prepare: Callable[[], None], say: Callable[[str], None]
) -> Iterator[Scheduler]:
    """The scheduler that `execution` names. Each process that we start runs `prepare` first."""
    import dask
    from dask.system import CPU_COUNT

    name, workers = (
        execution.scheduler,
        execution.workers or dask.config.get("num_workers", None) or CPU_COUNT,
    )
    pool: Any
    with ExitStack() as stack:
        if name is None and (client := _active_client()):
            yield partial(_on_cluster, client)
        elif name in (None, "threads"):
            import dask.threaded

            pool = ThreadPoolExecutor(workers)
            stack.callback(pool.shutdown, cancel_futures=True)
            yield partial(_locally, partial(dask.threaded.get, pool=pool))
        elif name == "processes":
            import dask.multiprocessing

            pool = ProcessPoolExecutor(
                workers, multiprocessing.get_context("spawn"), _start_worker, (prepare,)
            )
            stack.callback(pool.shutdown, cancel_futures=True)
            yield partial(_locally, partial(dask.multiprocessing.get, pool=pool, optimize_graph=False))
        elif name == "sync":
            import dask.local

            yield partial(_locally, dask.local.get_sync)
        elif name == "local-cluster":
            yield partial(_on_cluster, _local_cluster(stack, workers, prepare))
        else:
            client = stack.enter_context(_connect(str(name)))
            if not client.nthreads():
                say(f"Waiting for workers to join {name}.")
            yield partial(_on_cluster, client)
