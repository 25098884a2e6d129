"""Passes on a dask.distributed cluster, which also runs again whatever a lost worker held."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from toral.runtime.extras import require
from toral.runtime.threads import threads
from toral.runtime.wording import is_command, wording_for
from toral.streaming.passes import Part, Runner, Task, ahead
from toral.streaming.processes import DIED, sigint_blocked

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_FEWEST_AHEAD, _MOST_AHEAD = 8, 2048


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the scheduler at an address, or of new single-threaded local workers."""
    distributed = require("distributed", "dask", "A cluster")
    dask = require("dask", "dask", "A cluster")
    with ExitStack() as stack:
        # Failures come back as exceptions; the logs would repeat them with tracebacks.
        quiet = {"logging.distributed": "critical"}
        quiet["distributed.admin.large-graph-warning-threshold"] = "1 GB"
        stack.enter_context(dask.config.set(quiet))
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.ERROR)
        if scheduler is None:
            with sigint_blocked():
                cluster = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    processes=True,
                    host=_LOOPBACK,
                    dashboard_address=None,
                    # Even without a dashboard the scheduler serves HTTP, by default on port 8787.
                    scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                    silence_logs=logging.CRITICAL,
                )
            scheduler = stack.enter_context(cluster).scheduler_address
        try:
            asyncio.run(_greet(distributed, scheduler))
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise ValueError(
                f"No Dask scheduler answers at {scheduler} ({str(error) or 'timed out'}). Check "
                "the address, which looks like tcp://HOST:8786."
            ) from error
        stack.callback(client.close)
        yield client


async def _greet(distributed: Any, address: str) -> None:
    """A client waits for ever at a port that listens but is no scheduler, such as a dashboard's."""
    credentials = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=credentials) as scheduler:
        await asyncio.wait_for(scheduler.identity(), _CONNECT_SECONDS)


def on_cluster(client: Any) -> Runner:
    """Workers read their own blocks, so only tasks and results travel."""

    def run(task: Task, parts: Sequence[Part], _: int) -> Iterator[Any]:
        # Sent once. Unlike scattered data, a task's result can be made again.
        shared = client.submit(partial(_same, task), pure=False)
        futures = (client.submit(partial(_run, p, is_command()), shared, pure=False) for p in parts)
        count = min(max(3 * sum(client.nthreads().values()), _FEWEST_AHEAD), _MOST_AHEAD)
        for future, part in zip(ahead(futures, count), parts, strict=True):
            try:
                result = future.result()
            except ValueError:
                raise
            except Exception as error:
                raise ValueError(
                    f"The cluster failed on rows {part.start:,} to {part.stop - 1:,} (counting "
                    f"from 0): {type(error).__name__}: {error}"
                ) from error
            future.release()
            yield result

    return run


def each_on_cluster(
    client: Any, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """As `on_processes`."""
    distributed = require("distributed", "dask", "A cluster")
    # Within a partial, a name is not taken for the key of another task.
    futures = {
        client.submit(partial(function, item), pure=False): j for j, item in enumerate(items)
    }
    for future in distributed.as_completed(list(futures), loop=client.loop):
        try:
            result = future.result()
        except distributed.KilledWorker:
            result = ChildProcessError(DIED)
        yield futures.pop(future), result
        future.release()


def _same(task: Task) -> Task:
    return task


def _run(part: Part, for_command: bool, task: Task) -> Any:
    with threads(1), wording_for(command=for_command):
        return task(part)
