"""Parallel work with joblib, on this machine's cores or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Final, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from bci_attention.errors import InputError
from bci_attention.messages import Message, Option

_MIN_ITEMS_FOR_PROCESSES: Final = 40
"""Fewer items than this take less time than new processes take to load their libraries."""
_CONNECT_TIMEOUT_S: Final = 10

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Progress = Callable[[str, int, int], None]
"""A callback that takes the name of the current stage, the items done, and their total."""


@dataclass(frozen=True)
class Workers:
    """A parallel map that reports its progress.

    Attributes
    ----------
    progress : callable
        Called at the start of a map, and after each item.
    remote : bool
        Whether joblib sends the work to a Dask cluster.
    """

    progress: Progress
    remote: bool = False

    def map(
        self,
        stage: str,
        function: Callable[[_Item], _Result],
        items: Sequence[_Item],
        *,
        threaded: bool = False,
    ) -> list[_Result]:
        """Apply a function to each item, and return the results in order.

        Parameters
        ----------
        stage : str
            What the progress display calls this work, such as ``"reading"``.
        function : callable
            It may be sent to other processes, so it must be picklable, as must the items.
        items : sequence
            The argument of each call.
        threaded : bool
            Whether the function already uses every core, so that local processes would not help.
        """
        self.progress(stage, 0, len(items))
        if self.remote or (not threaded and len(items) >= _MIN_ITEMS_FOR_PROCESSES):
            calls = (delayed(_on_one_thread)(function, item) for item in items)
            pending = Parallel(n_jobs=-1, return_as="generator")(calls)
        else:
            pending = map(function, items)
        results: list[_Result] = []
        with threadpool_limits(1):
            for result in pending:
                results.append(result)
                self.progress(stage, len(results), len(items))
        return results


def _on_one_thread(function: Callable[[_Item], _Result], item: _Item) -> _Result:
    """Keep BLAS to one thread, so that sums round the same way wherever they run."""
    with threadpool_limits(1):
        return function(item)


@contextmanager
def open_workers(scheduler: str | None, progress: Progress | None) -> Iterator[Workers]:
    """Yield workers on this machine, or those of the Dask scheduler at an address.

    Raises
    ------
    InputError
        If Dask is not installed, or the scheduler does not answer or has no workers.
    """
    report = progress or (lambda *_: None)
    if scheduler is None:
        yield Workers(report)
        return
    try:
        from distributed import Client  # Dask is an optional extra.
    except ImportError as error:
        raise InputError(
            Message("{} needs Dask.", Option.SCHEDULER),
            'In the project\'s folder, run: pip install ".[cluster]"',
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}.",
            "Check the address, and that it is running.",
            Option.SCHEDULER,
        ) from error
    with client, parallel_config(backend="dask"):
        if not client.nthreads():  # type: ignore[no-untyped-call]
            raise InputError(
                f"The scheduler at {scheduler} has no workers.",
                "Start `dask worker`.",
                Option.SCHEDULER,
            )
        yield Workers(report, remote=True)
