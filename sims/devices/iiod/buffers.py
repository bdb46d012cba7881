"""The kernel's DMA buffers, as libiio's local backend drives them."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sims.devices.iiod.attributes import EBADF, EBUSY, EINVAL, ENOMEM, Refusal

MAX_BLOCK_BYTES = 1 << 24
MAX_BLOCKS = 64
RELEASE_WAIT_S = 0.5  # a client that has just vanished may not have been noticed yet

# Samples of a moment already past: `(count, follows the previous block) -> (count, scan elements)`.
Recording = Callable[[int, bool], NDArray[np.int16]]


class Buffer(ABC):
    """One device's buffer, which one connection holds at a time."""

    def __init__(self, scan_elements: int) -> None:
        self._scan_elements = scan_elements
        self._held = threading.Lock()
        self._blocks = 4
        self.samples = 0
        self.enabled: list[int] = []

    @property
    def sample_bytes(self) -> int:
        return 2 * len(self.enabled)

    def set_blocks(self, count: int) -> None:
        if count < 1:
            raise Refusal(EINVAL)
        self._acquire()
        self._blocks = min(count, MAX_BLOCKS)
        self._held.release()

    def open(self, samples: int, mask: int, cyclic: bool) -> None:
        enabled = [index for index in range(self._scan_elements) if mask >> index & 1]
        if not enabled or not samples:
            raise Refusal(EINVAL)
        if 2 * len(enabled) * samples > MAX_BLOCK_BYTES:
            raise Refusal(ENOMEM)
        self._acquire()
        self.samples, self.enabled = samples, enabled
        self._start(cyclic)

    def close(self, orderly: bool) -> None:
        self._held.release()

    def check_transfer(self, length: int) -> None:
        """libiio moves whole samples, and at most one block at a time."""
        if length % self.sample_bytes or not 0 < length <= self.samples * self.sample_bytes:
            raise Refusal(EINVAL)

    def refill(self) -> bytes:
        raise Refusal(EBADF)

    def push(self, data: bytes) -> None:
        raise Refusal(EBADF)

    @abstractmethod
    def _start(self, cyclic: bool) -> None: ...

    def _acquire(self) -> None:
        if not self._held.acquire(timeout=RELEASE_WAIT_S):
            raise Refusal(EBUSY)


class RxBuffer(Buffer):
    """Every block fills as soon as it is queued, so a reader is served the past.

    A refill queues the block it served last, then takes the oldest. The converter overflows while no
    block is free, so only the blocks queued at the start follow one another without a gap.
    """

    def __init__(self, scan_elements: int, record: Callable[[], Recording]) -> None:
        super().__init__(scan_elements)
        self._record = record
        self._queue: deque[tuple[Recording, bool]] = deque()

    def _start(self, cyclic: bool) -> None:
        recording = self._record()
        self._queue = deque((recording, block > 0) for block in range(self._blocks))

    def refill(self) -> bytes:
        if len(self._queue) < self._blocks:
            self._queue.append((self._record(), False))
        recording, follows = self._queue.popleft()
        return recording(self.samples, follows)[:, self.enabled].astype("<i2").tobytes()


class TxBuffer(Buffer):
    """A cyclic buffer takes one push. Any other plays once, and is over before a capture can see it."""

    def __init__(self, scan_elements: int, play: Callable[[NDArray[np.int16] | None], None]) -> None:
        super().__init__(scan_elements)
        self._play = play
        self._cyclic = self._pushed = False

    def _start(self, cyclic: bool) -> None:
        self._cyclic, self._pushed = cyclic, False
        self._play(np.zeros((1, self._scan_elements), np.int16))

    def push(self, data: bytes) -> None:
        if self._cyclic and self._pushed:
            raise Refusal(EBUSY)
        self._pushed = True
        if self._cyclic:
            words = np.zeros((len(data) // self.sample_bytes, self._scan_elements), np.int16)
            words[:, self.enabled] = np.frombuffer(data, "<i2").reshape(len(words), -1)
            self._play(words)

    def close(self, orderly: bool) -> None:
        # The worst case: a board need not notice that its client is gone, and then it keeps transmitting.
        if orderly:
            self._play(None)
        super().close(orderly)
