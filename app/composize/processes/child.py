"""The parent's side of a child process.

A child is a new interpreter. It is not forked, and it does not import the caller's script as
`multiprocessing` would, so it works from a notebook and from a script with no main guard.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from composize.faults import system_fault

Value = TypeVar("Value")
Watch = Callable[[], None]  # called now and then during a call. Raising ends the call and the child
# Work is spread over processes, so threads inside the linear algebra would only compete.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Lost(RuntimeError):
    """The child ended during a call."""


class CannotStart(RuntimeError):
    """The child ended before it was ready. It wrote the cause to standard error."""


def start_python(module: str, *words: str, streams: int) -> subprocess.Popen[bytes]:
    """With this process's packages, and out of the reach of Ctrl-C, which the parent handles."""
    apart: dict[str, Any] = {"process_group": 0}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    packages = os.pathsep.join(os.fspath(folder) for folder in sys.path if folder)
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, *words],
            stdin=streams,
            stdout=streams,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": packages},
            **apart,
        )
    except OSError as error:
        raise CannotStart(f"A new process could not start: {system_fault(error)}.") from None


class Child:
    def __init__(self, preparation: str) -> None:
        """It starts at once, and first runs this "module:function"."""
        self._process = start_python(f"{__package__}.serving", preparation, streams=subprocess.PIPE)
        self.pid = 0  # until it is ready. On Windows, the process that was started is a launcher

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    def _exchange(self, call: Any, watch: Watch | None, every: float) -> Any:
        """In a thread, because Windows cannot wait on a pipe with a time limit."""
        calls, replies, received = self._process.stdin, self._process.stdout, []

        def exchange() -> None:
            assert calls and replies
            with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                if call:
                    pickle.dump(call, calls, pickle.HIGHEST_PROTOCOL)
                    calls.flush()
                received.append(pickle.load(replies))

        thread = threading.Thread(target=exchange, daemon=True)
        try:
            thread.start()
            thread.join(every)
            while thread.is_alive():
                if watch:
                    watch()
                thread.join(every)
            if not received:
                raise Lost("A process stopped or crashed.")
        except BaseException:
            self.close()
            raise
        return received[0]

    def wait_until_ready(self, watch: Watch | None = None) -> None:
        try:
            self.pid = self.pid or self._exchange(None, watch, 0.1)
        except Lost:
            message = f"A new process ended as it started, with code {self.exit_code}."
            raise CannotStart(message) from None

    def call(
        self,
        function: Callable[..., Value],
        *arguments: Any,
        watch: Watch | None = None,
        every: float = 0.1,
    ) -> Value:
        """The function is found by its name. An exception in it ends the child."""
        self.wait_until_ready(watch)
        value: Value = self._exchange((function, arguments), watch, every)
        return value

    def kill(self) -> None:
        """From any thread. A call under way raises Lost."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
