"""A process to make calls in that may not return in time. Some solvers cannot be stopped."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Worker:
    """Starts on first use, and again after it was killed. It ends when its parent does."""

    def __init__(self) -> None:
        self._process: Any = None

    def call(self, function: Callable[..., Value], *arguments: Any, seconds: float = 600) -> Value:
        """`function(*arguments)`, in the other process.

        Raises:
            TimeoutError: It took more than `seconds`.
            ChildProcessError: It raised an exception, or crashed the process.
        """
        if self._process is None:
            command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        process, late = self._process, threading.Event()

        def stop() -> None:
            late.set()
            process.kill()

        timer = threading.Timer(seconds, stop)
        timer.start()
        try:
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            value, error = pickle.load(process.stdout)
            timer.cancel()
            timer.join()
            if late.is_set():
                raise EOFError
        except BaseException as trouble:
            timer.cancel()
            self.close()
            if not isinstance(trouble, EOFError | OSError | pickle.UnpicklingError):
                raise
            if late.is_set():
                raise TimeoutError(f"stopped after {seconds:g} s") from None
            raise ChildProcessError(f"its process ended with code {process.returncode}") from None
        if error is not None:
            raise ChildProcessError(error)
        return value

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            with contextlib.suppress(OSError), self._process:  # Closes its pipes, and waits.
                self._process = None


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    # What a solver prints must not get among the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                reply: tuple[Any, str | None] = (function(*arguments), None)
            except Exception as error:
                reply = (None, f"{type(error).__name__}: {error}")
            pickle.dump(reply, replies)
            replies.flush()
