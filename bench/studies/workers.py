"""Running independent tasks here, on local workers, or on a Dask cluster."""

import io
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import _lru_cache_wrapper, cache, lru_cache, partial
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import ThreadpoolController

from bench.case.provenance import Digests, files_read, is_users
from bench.errors import InputError
from controllers.core.catalogue import FOLDER

MAX_JOBS = 1024

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Part = TypeVar("Part")
#: Takes items by their places, and removes and yields each that it finishes. A worker's death
#: leaves some unfinished, and then it returns the places of those that may have caused it.
Attempt = Callable[[dict[int, object]], Generator[tuple[int, Any], None, list[int]]]

_DIED = (
    "Its worker process died, and again when this task ran alone. The usual causes are a lack of "
    "memory, and a crash or an exit in a controller, a model or a library that they call."
)


@dataclass(frozen=True)
class Lost:
    """Stands for the outcome of a task that killed its worker."""

    message: str


@dataclass(frozen=True)
class Workers:
    """Those of one study."""

    jobs: int = 1
    scheduler: str | None = None
    _study: str = field(default_factory=lambda: uuid.uuid4().hex, init=False, compare=False)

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

    def map(
        self, task: Callable[[Shared, Item], object], shared: Shared, items: Sequence[Item]
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's place and `task(shared, item)`, or a `Lost`, as they finish."""
        if self.serial or not items:
            with one_thread():
                yield from ((place, task(shared, item)) for place, item in enumerate(items))
            return
        try:
            parcel, has_users_code = packed((task, shared))
        except Exception as error:
            raise InputError(
                f"a controller or a model cannot be sent to workers: {error}. Open files and "
                "connections inside its methods, or run without --jobs and --scheduler."
            ) from None
        if self.scheduler:
            from bench.studies.cluster import connected

            with connected(self.scheduler) as cluster:
                yield from _surviving(partial(cluster.attempt, _work, parcel), items)
        else:
            from joblib import cpu_count

            # At least two, because joblib runs a single job in this process.
            jobs = max(2, cpu_count() if self.jobs < 0 else min(self.jobs, len(items)))
            # joblib keeps its workers, with all that they have imported and read. So the user's
            # code gets new ones for each study, and ours when a controller's file has changed.
            edits = sorted((file.name, file.stat().st_mtime_ns) for file in FOLDER.glob("*.py"))
            generation = self._study if has_users_code else str(edits)
            yield from _surviving(partial(_attempt_locally, jobs, generation, parcel), items)


class _Packer(cloudpickle.Pickler):
    """Sends what the user's modules define by value: as it is in this process, and not on disk."""

    def __init__(self) -> None:
        self.file, self.modules = io.BytesIO(), set[str]()
        super().__init__(self.file)

    def reducer_override(self, item: object) -> object:
        if isinstance(item, _lru_cache_wrapper) and is_users(item.__module__):
            return _cached, (item.__wrapped__, item.cache_parameters())  # else it goes by name
        if isinstance(item, type | FunctionType | ModuleType):
            name = item.__name__ if isinstance(item, ModuleType) else item.__module__
            if name not in self.modules and is_users(name):
                self.modules.add(name)
                cloudpickle.register_pickle_by_value(sys.modules[name])
        return super().reducer_override(item)


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return lru_cache(**parameters)(function)


def packed(content: object) -> tuple[bytes, bool]:
    """The parcel for the workers, and whether it holds code of the user's."""
    registered, packer = cloudpickle.list_registry_pickle_by_value(), _Packer()
    try:
        with suppress(Exception):
            packer.dump(content)
            return packer.file.getvalue(), bool(packer.modules)
    finally:
        for name in cloudpickle.list_registry_pickle_by_value() - registered:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
    # A module that holds a lock or a connection cannot be sent, but new workers can import it.
    return cloudpickle.dumps(content), True


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads would change the order of sums, and so the last digits. They also slow small work."""
    with _thread_pools().limit(limits=1):
        yield


def watched(
    task: Callable[[Shared, Item], Part], shared: Shared, item: Item
) -> tuple[Part, Digests]:
    """The task's outcome, and the user's files that it read."""
    with files_read() as read:
        return task(shared, item), read


_unpacked = threading.local()


def _work(parcel: bytes, place: int, item: object) -> tuple[int, Any]:
    if getattr(_unpacked, "parcel", None) != parcel:
        _unpacked.content, _unpacked.parcel = pickle.loads(parcel), parcel
        _thread_pools().limit(limits=1)  # for good: another thread may be working too
    task, shared = _unpacked.content
    return place, task(shared, item)


def _surviving(attempt: Attempt, items: Sequence[object]) -> Iterator[tuple[int, Any]]:
    """A death takes other tasks with it, so only one that kills a worker by itself is lost."""
    left = dict(enumerate(items))
    while left:
        suspects = yield from attempt(left)
        for place in suspects:
            alone = {place: left.pop(place)}
            yield from attempt(alone)
            if alone:
                yield place, Lost(_DIED)


def _attempt_locally(
    jobs: int, generation: str, parcel: bytes, left: dict[int, object]
) -> Generator[tuple[int, Any], None, list[int]]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    calls = [delayed(_work)(parcel, *numbered) for numbered in left.items()]
    try:
        # The initializer does nothing, but with other arguments joblib starts other workers.
        with Parallel(
            jobs,
            return_as="generator_unordered",
            batch_size=1,
            initializer=len,
            initargs=(generation,),
        ) as parallel:
            for place, outcome in parallel(calls):
                del left[place]
                yield place, outcome
    except TerminatedWorkerError:
        return list(left)[:jobs]  # they start in order, so these were the likeliest at work
    return []
