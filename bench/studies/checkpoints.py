"""Finished parts of a long study, kept on disk so that the same command resumes it."""

import hashlib
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from bench.case.case import Case
from bench.case.entrants import Entrant
from bench.case.entry import design
from bench.case.provenance import PACKAGES, changed_files, digests_of
from bench.case.user_code import files_behind
from bench.studies.record import versions
from bench.studies.workers import Item, Lost, Part, Shared, Workers, packed, watched
from reports.files import write_atomically
from reports.paths import anchored, path_from
from reports.progress import progress

FOLDER = ".partial"
_DIGITS = 24
_TRIAL_SAMPLES = 100_000
_HERE = Workers()

Folder = str | os.PathLike[str] | None


def checkpoint_folder(
    out: Folder, command: str, case: Case, *arguments: object, workers: Workers = _HERE
) -> Path | None:
    """Named after all that the results depend on, so that a change is never served old ones."""
    if out is None:
        return None
    try:
        ingredients = [fingerprint(case), _pickled_or_plain(arguments), versions(), _our_source()]
    except Exception:  # code that can be neither read nor pickled: no change in it would show
        return None
    digest = hashlib.sha256(_pickled_or_plain([ingredients, _trials(case, workers)]).encode())
    return Path(out, FOLDER, f"{command}-{digest.hexdigest()[:_DIGITS]}")


def fingerprint(case: Case) -> str:
    """A digest of the case, its signals, and the code and files of its plant and controllers."""
    entrants = [
        (entrant.label, entrant.type, entrant.settings, entrant.sample_time, [*_code_of(entrant)])
        for entrant in case.entrants
    ]
    described = _pickled_or_plain([case.name, case.definition, case.plant_files, entrants])
    digest = hashlib.sha256(described.encode())
    for table in case.experiment.schedule:
        digest.update(table.tobytes())
    return digest.hexdigest()


def discard_checkpoints(out: Folder, command: str) -> None:
    if out is not None:
        for folder in Path(out, FOLDER).glob(f"{command}-" + "[0-9a-f]" * _DIGITS):
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            Path(out, FOLDER).rmdir()


def resumable_map(
    task: Callable[[Shared, Item], Part],
    shared: Shared,
    items: Mapping[str, Item],
    workers: Workers,
    folder: Path | None,
    title: str,
    keep: Callable[[Part], Any] = lambda part: part,
    logged: bool = False,
) -> list[Any]:
    """`task(shared, item)` for each item, in order. The keys name files, and results are JSON.

    `keep` turns each result into what is held and returned, as soon as it is there.
    A task that kills its worker gives a `Lost`. That is not kept, so it is tried again on resuming.
    """
    done = _finished(folder, items, keep) if folder else {}
    if done:
        print(f"Resuming: {len(done)} of {len(items)} parts were finished.", file=sys.stderr)
    missing = [name for name in items if name not in done]
    with progress(len(items), title, logged) as advance:
        advance(len(done))
        outcomes = workers.map(partial(watched, task), shared, [items[name] for name in missing])
        for place, outcome in outcomes:
            name = missing[place]
            if isinstance(outcome, Lost):
                done[name] = outcome
            else:
                part, read = outcome
                ways = {path_from(folder or Path(), path): read[path] for path in read}
                text = json.dumps({"part": part, "read": ways}, default=os.fspath)
                if folder:
                    write_atomically(folder / f"{name}.json", text)
                done[name] = keep(json.loads(text)["part"])  # just as a resumed study would have it
            advance()
    return [done[name] for name in items]


def _finished(
    folder: Path, items: Mapping[str, object], keep: Callable[[Part], Any]
) -> dict[str, Any]:
    """None, once a file that any of them read has changed: code may read it once for them all."""
    done, read = {}, set[tuple[str, str]]()
    for file in folder.glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(file.read_bytes())
            read |= {(anchored(way, file), digest) for way, digest in stored["read"].items()}
            if file.stem in items:
                done[file.stem] = keep(stored["part"])
    if any(changed_files({path: digest}) for path, digest in read):
        shutil.rmtree(folder)
        return {}
    return done


def _trials(case: Case, workers: Workers) -> list[object]:
    """A run of the user's code shows a change that no file does, as in a module's variables."""
    entrants = [
        entrant for entrant in case.entrants if any(part is not None for part in _code_of(entrant))
    ]
    if not entrants and case.table.plant and case.table.plant.model is not None:
        entrants = [case.entrants[0]]
    rows = dict(workers.map(partial(_trial, case), entrants, range(len(entrants))))
    return [rows[place] for place in sorted(rows)]


def _trial(case: Case, entrants: list[Entrant], place: int) -> str:
    entry = design(case, entrants[place])
    return repr(entry.row(case.experiment, entry.run(case.experiment, most_samples=_TRIAL_SAMPLES)))


def _foreign_classes(entrant: Entrant) -> list[type]:
    classes = entrant.controller.__mro__ if entrant.controller else ()
    known = {*PACKAGES, *sys.stdlib_module_names}
    return [kind for kind in classes if kind.__module__.partition(".")[0] not in known]


def _code_of(entrant: Entrant) -> Iterator[object]:
    yield getattr(entrant.controller, "system", None)
    for kind in _foreign_classes(entrant):
        # A notebook has no source file.
        yield kind if kind.__module__ == "__main__" else files_behind(kind.__module__)


@cache
def _our_source() -> list[str]:
    """Read once, like the code that this process runs."""
    root = Path(__file__).parents[2]
    files = (str(file) for package in PACKAGES for file in (root / package).rglob("*.py"))
    return list(digests_of(sorted(files)).values())


def _pickled_or_plain(value: object) -> str:
    """As JSON, with a digest for each object that JSON lacks."""
    return json.dumps(value, default=lambda item: hashlib.sha256(packed(item)[0]).hexdigest())
