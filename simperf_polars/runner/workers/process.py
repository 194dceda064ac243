"""The life of a worker process: it performs the tasks that its `Guard` sends, and ends with its parent."""

import builtins
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from typing import Any, NamedTuple

from simperf_polars.errors import SimperfError
from simperf_polars.runner.stopping import handle_sigterm, is_stopped, mark_stopped
from simperf_polars.runner.task import Done, Performer, Task
from simperf_polars.runner.workers.current_call import CurrentCall, forget
from simperf_polars.runner.workers.modules import standing_in
from simperf_polars.runner.workers.pickling import unpickled

_PR_SET_PDEATHSIG = 1


class Orders(NamedTuple):
    """What a worker and its guard need to know of a study."""

    run_id: str  # which tells this call of `simulate` from any other
    pickled_job: bytes
    block_size: int
    timeout: float | None
    idle_seconds: float | None = None  # after which a worker that nobody will dismiss ends by itself


class CopiedJob:
    """The job as one worker process, or one thread of an executor, has it."""

    def __init__(self, pickled_job: bytes, current: CurrentCall) -> None:
        job, self._modules = unpickled(pickled_job)
        self._performer = Performer(job, current)

    def perform(self, task: Task) -> Done:
        with standing_in(self._modules):
            return self._performer.perform(task)


def serve(pipe: Any, lifeline: Any, current_path: str) -> None:
    follow_parent(lifeline)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    multiprocessing.current_process().daemon = False  # so that a fit may start processes of its own
    current = CurrentCall(current_path)
    forget(current_path)
    with suppress(EOFError, ConnectionError):
        orders: Orders = pipe.recv()
        if orders.idle_seconds is None:  # a batch system signals the whole job, and the parent decides when to stop
            handle_sigterm(lambda *_: mark_stopped())
        if orders.timeout is not None:
            _show_imports(current)
        job = None
        while not is_stopped() and pipe.poll(orders.idle_seconds):
            task = pipe.recv()
            try:
                job = job or CopiedJob(orders.pickled_job, current)
                reply: Done | BaseException = job.perform(task)
            except (SimperfError, KeyboardInterrupt) as error:
                reply = error
            except BaseException:
                reply = RuntimeError(f"A worker failed:\n\n{traceback.format_exc()}")
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError):
                    stream.flush()
            pipe.send(reply)
    os._exit(0)


def _show_imports(current: CurrentCall) -> None:
    """Let the guard see when a fit imports a library. Every new worker pays for that, so it is not timed."""
    plain_import, fitting = builtins.__import__, (os.getpid(), threading.get_ident())

    def shown_import(*arguments: Any, **keywords: Any) -> Any:
        if current.importing or (os.getpid(), threading.get_ident()) != fitting:
            return plain_import(*arguments, **keywords)
        current.importing = True
        try:
            return plain_import(*arguments, **keywords)
        finally:
            current.importing = False

    builtins.__import__ = shown_import


def follow_parent(lifeline: Any) -> None:
    """End this process when its parent dies, which on every system closes the lifeline."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":  # this works even while compiled code keeps that thread from running
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
