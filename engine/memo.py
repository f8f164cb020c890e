"""A bounded store of computed values that threads share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Memo(Generic[Value]):
    """Forgets the least recently used values once their sizes add up to more than `capacity`."""

    def __init__(self, capacity: int, size: Callable[[Value], int] = lambda value: 1) -> None:
        self._capacity, self._size, self._held = capacity, size, 0
        self._values: OrderedDict[Hashable, Value] = OrderedDict()
        self._lock = threading.Lock()

    def peek(self, key: Hashable) -> Value | None:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def drop(self, unwanted: Callable[[Any], bool]) -> list[Value]:
        """Forget the values whose keys are unwanted, and return them."""
        with self._lock:
            dropped = [self._values.pop(key) for key in list(self._values) if unwanted(key)]
            self._held -= sum(map(self._size, dropped))
        return dropped

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """`make` runs outside the lock, so it may use this memo, and may run twice for one key."""
        if (value := self.peek(key)) is not None:
            return value
        value = make()
        with self._lock:
            if key in self._values:
                return self._values[key]
            self._values[key] = value
            self._held += self._size(value)
            while self._held > self._capacity:
                self._held -= self._size(self._values.popitem(last=False)[1])
        return value

    def forget(self, key: Hashable) -> None:
        with self._lock:
            if key in self._values:
                self._held -= self._size(self._values.pop(key))
