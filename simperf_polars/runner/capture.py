"""Catching the warnings of the users' functions, in several threads at once."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# The warnings module is shared by all threads, so the first to arrive redirects it and the last to leave restores it.
_lock = threading.Lock()
_listeners: dict[int, list[str]] = {}
_redirection = ExitStack()


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """A list that receives the text of each warning in this thread."""
    heard: list[str] = []
    thread = threading.get_ident()
    with _lock:
        if not _listeners:
            _redirect()
        outer, _listeners[thread] = _listeners.get(thread), heard
    try:
        yield heard
    finally:
        with _lock:
            if outer is None:
                del _listeners[thread]
            else:
                _listeners[thread] = outer
            if not _listeners:
                _redirection.close()


def _redirect() -> None:
    _redirection.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def listen(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        heard = _listeners.get(threading.get_ident())
        if heard is None:
            show(message, category, *where, **more)
        else:
            heard.append(f"{category.__name__}: {message}")

    warnings.showwarning = listen
    warnings.simplefilter("always")  # or a row's text would depend on what its process had seen before
    warnings.simplefilter("ignore", ResourceWarning)  # these come when the garbage collector runs
