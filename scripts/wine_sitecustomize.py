"""Works around faults of Wine 8, as the sitecustomize of the Python that the tests run on."""

import _winapi
import threading
from asyncio.proactor_events import BaseProactorEventLoop

del _winapi.CopyFile2  # Wine lacks it, and `shutil` can do without it

# A thread wakes an event loop by sending it a byte. Wine refuses that byte while another thread is
# sending, and asyncio takes the refusal to mean that a byte is already waiting. The loop then
# sleeps for ever, and with it any read or write of Zarr. So the threads take turns.
_turn = threading.RLock()
_wake = BaseProactorEventLoop._write_to_self


def _wake_in_turn(loop: BaseProactorEventLoop) -> None:
    with _turn:
        _wake(loop)


BaseProactorEventLoop._write_to_self = _wake_in_turn
