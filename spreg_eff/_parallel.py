"""Seeded replications on joblib, with the same draws on any number of workers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from ._messages import check_count
from ._progress import track
from ._typing import Seed

T = TypeVar("T")

_LARGEST_BATCH = 20


def replicate(
    task: Callable[[np.random.Generator], T],
    reps: int,
    rng: Seed,
    n_jobs: int | None,
    label: str,
    progress: bool,
) -> list[T]:
    """Call `task` `reps` times, each with a generator of its own."""
    from joblib import Parallel, delayed, effective_n_jobs

    check_count("reps", reps)
    entropy = np.random.default_rng(rng).integers(2**63, size=2)
    seeds = np.random.SeedSequence(entropy.tolist()).spawn(reps)
    parallel = Parallel(n_jobs=n_jobs, return_as="generator_unordered")
    # Each batch ships the task once; several batches a worker keep them all busy.
    size = int(np.clip(reps // (4 * effective_n_jobs(parallel.n_jobs)), 1, _LARGEST_BATCH))
    batches = [seeds[start : start + size] for start in range(0, reps, size)]
    # Threads restore the warning filters in any order, so the caller's are restored here.
    with _quiet():
        finished = parallel(delayed(_run)(task, batch) for batch in batches)
        outcomes = (outcome for batch in finished for outcome in batch)
        by_number = dict(track(outcomes, label, reps) if progress else outcomes)
    return [by_number[number] for number in range(reps)]


@contextmanager
def _quiet() -> Iterator[None]:
    """Tasks count their own failures; a warning per replication would bury the table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _run(
    task: Callable[[np.random.Generator], T], seeds: Sequence[np.random.SeedSequence]
) -> list[tuple[int, T]]:
    with _quiet():
        return [(seed.spawn_key[-1], task(np.random.default_rng(seed))) for seed in seeds]
