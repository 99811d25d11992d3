"""Says when numba compiles, and keeps Ctrl-C out of LLVM's callbacks, which would swallow it."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

MESSAGE = "Compiling the kernels. This takes about 20 s, and later trainings reuse them."


class _Watch(event.Listener):
    def __init__(self, say: Callable[[str], object]) -> None:
        self._say, self._said = say, False
        self._depth, self._interrupted = 0, False
        self._handler: Any = None

    def on_start(self, happened: event.Event) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        if happened.kind == "numba:compiler_lock":
            self._depth += 1
            if self._depth == 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                self._handler = signal.signal(signal.SIGINT, self._note)
        elif self._interrupted:  # Between two passes no callback is running.
            raise KeyboardInterrupt
        elif not self._said:
            self._said = True
            self._say(MESSAGE)

    def on_end(self, happened: event.Event) -> None:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and happened.kind == "numba:compiler_lock":
            self._depth -= 1
            if self._depth == 0 and self._handler is not None:
                signal.signal(signal.SIGINT, self._handler)
                self._handler = None
                if self._interrupted:
                    raise KeyboardInterrupt

    def _note(self, *_: Any) -> None:
        self._interrupted = True


@contextlib.contextmanager
def watching_the_compiler(say: Callable[[str], object]) -> Iterator[None]:
    watch = _Watch(say)
    with (
        event.install_listener("numba:compiler_lock", watch),
        event.install_listener("numba:run_pass", watch),
    ):
        yield
