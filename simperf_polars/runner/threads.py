"""Giving each thread that runs fits its own view of what the whole process shares, such as its warnings."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class ByThread(Generic[Value]):
    """A value for each thread that is running a task, and the changes to the process that last while any is."""

    def __init__(self) -> None:
        self.values: dict[int, Value] = {}
        self._lock, self._changes = threading.Lock(), ExitStack()

    @contextmanager
    def holding(self, value: Value, change: Callable[[ExitStack], None]) -> Iterator[Value]:
        """`change` runs first, in one thread at a time. The last thread to leave undoes what is on its stack."""
        thread = threading.get_ident()
        with self._lock:
            change(self._changes)
            outer, self.values[thread] = self.values.get(thread), value  # a fit may run a study of its own
        try:
            yield value
        finally:
            with self._lock:
                if outer is None:
                    del self.values[thread]
                else:
                    self.values[thread] = outer
                if not self.values:
                    self._changes.close()


_heard: ByThread[list[str]] = ByThread()


def caught_warnings() -> AbstractContextManager[list[str]]:
    """A list that receives the text of each warning in this thread."""
    return _heard.holding([], _redirect_warnings)


def _redirect_warnings(changes: ExitStack) -> None:
    if _heard.values:
        return
    changes.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def listen(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        heard = _heard.values.get(threading.get_ident())
        if heard is None:
            show(message, category, *where, **more)
        else:
            heard.append(f"{category.__name__}: {message}")

    warnings.showwarning = listen
    warnings.simplefilter("always")  # or a row's text would depend on what its process had seen before
    warnings.simplefilter("ignore", ResourceWarning)  # these come when the garbage collector runs
