"""A process of the embedded pool. It computes chunks, and never touches the database."""

import os
import pickle
import queue
import sys
import threading
from typing import Any

from composize.jobs.compute import attempt, prepare_to_compute
from composize.logs import configure_logging


def _listen(requests: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the server dies, however it dies, and then so does this process."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def main() -> None:
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    configure_logging()
    prepare_to_compute()
    reply: Any = "ready"
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        reply = attempt(*requests.get())


if __name__ == "__main__":
    main()
