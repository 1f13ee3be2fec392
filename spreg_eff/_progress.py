"""Progress bars that appear only once work has taken a few seconds."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")

DELAY = 2.0


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, with a bar on stderr if that takes long."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    started, bar = time.monotonic(), None
    try:
        for done, item in enumerate(items, start=1):
            yield item
            if bar is not None:
                bar.update()
            elif done != total and time.monotonic() - started > DELAY:
                from tqdm import tqdm

                bar = tqdm(desc=label, total=total, initial=done, leave=False)
    finally:
        if bar is not None:
            bar.close()


def interruptible(task: Callable[[], T], label: str) -> T:
    """Run one long compiled call in a thread, so that Ctrl-C and the bar keep working."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(task())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    for _ in track(iter(future.done, True), label):
        wait([future], timeout=0.25)
    return future.result()
