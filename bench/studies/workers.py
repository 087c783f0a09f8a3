"""Running independent tasks here, on local workers, or on a Dask cluster."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from bench.errors import InputError

MAX_JOBS = 1024
CONNECT_SECONDS = 10

Task = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Lost:
    """Stands for the outcome of a task that killed its worker."""

    message: str


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs != -1 and not 1 <= self.jobs <= MAX_JOBS:
            raise InputError(
                f"--jobs {self.jobs} is not valid. Give 1 to {MAX_JOBS}, or -1 for every core."
            )
        if self.scheduler and self.jobs != 1:
            raise InputError("--jobs and --scheduler exclude each other. Give one of them.")

    @property
    def serial(self) -> bool:
        return self.jobs == 1 and not self.scheduler

    def map(self, task: Task, shared: Any, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Yield each item's place and `task(shared, item)`, as they finish."""
        if self.serial or not items:
            for place, item in enumerate(items):
                with one_thread():
                    outcome = task(shared, item)
                yield place, outcome
            return
        try:
            # By value where need be, so that the workers need none of the user's files.
            parcel = cloudpickle.dumps((task, shared))
        except Exception as error:
            raise InputError(
                f"a controller or a model cannot be sent to workers: {error}. Open files and "
                "connections inside its methods, or run without --jobs and --scheduler."
            ) from None
        if self.scheduler:
            yield from _on_cluster(self.scheduler, parcel, items)
            return
        from joblib import Parallel, delayed

        jobs = self.jobs if self.jobs < 0 else max(2, min(self.jobs, len(items)))
        with Parallel(jobs, return_as="generator_unordered", batch_size=1) as parallel:
            yield from parallel(delayed(_work)(parcel, *numbered) for numbered in enumerate(items))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads would change the order of sums, and so the last digits. They also slow small work."""
    with _thread_pools().limit(limits=1):
        yield


_unpacked = threading.local()


def _work(parcel: bytes, place: int, item: Any) -> tuple[int, Any]:
    if getattr(_unpacked, "parcel", None) != parcel:
        _unpacked.content, _unpacked.parcel = pickle.loads(parcel), parcel
        _thread_pools().limit(limits=1)  # for good: another thread may be working too
    task, shared = _unpacked.content
    return place, task(shared, item)


def _on_cluster(address: str, parcel: bytes, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it: pip install "dask[distributed]"'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: {error}. Start `dask scheduler`, and give the address that "
            "it prints."
        ) from None
    with client:
        # As a task and not scattered, so that the scheduler can replace it if a worker is lost.
        shared = client.submit(bytes, parcel)
        futures = [
            client.submit(_work, shared, *numbered, pure=False) for numbered in enumerate(items)
        ]
        for _, outcome in as_completed(futures, with_results=True, loop=client.loop):
            yield outcome
