"""Spreading work with joblib, on this machine or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Final, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from bci_attention.errors import InputError
from bci_attention.messages import Message, Option

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Progress = Callable[[str, int, int], None]
"""Takes what is being done, the items done, and their total."""
_WORTH_PROCESSES: Final = 40
"""Fewer tasks than this take less time than new processes take to load their libraries."""


def _on_one_thread(task: Callable[[_Item], _Result], item: _Item) -> _Result:
    """Keep BLAS to one thread, so that sums round the same way wherever they run."""
    with threadpool_limits(1):
        return task(item)


@dataclass(frozen=True)
class Workers:
    """Runs tasks, and reports progress."""

    progress: Progress
    remote: bool = False

    def map(
        self,
        doing: str,
        task: Callable[[_Item], _Result],
        items: Sequence[_Item],
        *,
        threaded: bool = False,
    ) -> list[_Result]:
        """Return each item's result, in order. A ``threaded`` task fills the cores by itself."""
        spread = self.remote or (not threaded and len(items) >= _WORTH_PROCESSES)
        done: list[_Result] = []
        self.progress(doing, 0, len(items))
        if spread:
            calls = (delayed(_on_one_thread)(task, item) for item in items)
            results = Parallel(n_jobs=-1, return_as="generator")(calls)
        else:
            results = map(task, items)
        with threadpool_limits(1):
            for result in results:
                done.append(result)
                self.progress(doing, len(done), len(items))
        return done


@contextmanager
def open_workers(scheduler: str | None, progress: Progress | None) -> Iterator[Workers]:
    """Yield this machine's cores, or the workers of the Dask scheduler at an address."""
    report = progress or (lambda *_: None)
    if scheduler is None:
        yield Workers(report)
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            Message(
                '{} needs Dask. In the project\'s folder, run: pip install ".[cluster]"',
                Option.SCHEDULER,
            )
        ) from error
    try:
        client = Client(scheduler, timeout=10)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}.",
            "Check the address, and that it is running.",
        ) from error
    with client, parallel_config(backend="dask"):
        if not client.nthreads():  # type: ignore[no-untyped-call]
            raise InputError(
                f"The scheduler at {scheduler} has no workers.", "Start `dask worker`."
            )
        yield Workers(report, remote=True)
