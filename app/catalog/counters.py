"""Counts within fixed windows of time, shared by every server through the catalog."""

import time

from sqlalchemy import Connection, Engine, delete, text, update
from sqlalchemy.orm import Session

from app.catalog.database import brief_write
from app.catalog.tables import Counter
from app.errors import TooManyRequests
from app.settings import Rate

_TAKE = text(
    "INSERT INTO counters (key, ends, used) VALUES (:key, :ends, 1) "
    "ON CONFLICT (key, ends) DO UPDATE SET used = counters.used + 1 WHERE counters.used < :allowed RETURNING used"
)
_USED = text("SELECT used FROM counters WHERE key = :key AND ends = :ends")


def _window_end(rate: Rate) -> int:
    return (int(time.time()) // rate.seconds + 1) * rate.seconds


def take(on: Connection | Session, key: str, rate: Rate) -> bool:
    """Count one use of `key`, unless the window's allowance is spent."""
    used = on.scalar(_TAKE, {"key": key, "ends": _window_end(rate), "allowed": rate.allowed})
    if used == 1:
        on.execute(delete(Counter).where(Counter.ends < int(time.time())))
    return used is not None


def left(on: Connection | Session, key: str, rate: Rate) -> int:
    return max(0, rate.allowed - int(on.scalar(_USED, {"key": key, "ends": _window_end(rate)}) or 0))


def used_up(on: Connection | Session, key: str, rate: Rate) -> bool:
    return not left(on, key, rate)


def give_back(on: Connection | Session, key: str) -> None:
    on.execute(update(Counter).where(Counter.key == key, Counter.used > 0).values(used=Counter.used - 1))


def clear(on: Connection | Session, key: str) -> None:
    on.execute(delete(Counter).where(Counter.key == key))


def too_many(rate: Rate, message: str) -> TooManyRequests:
    wait = max(1, _window_end(rate) - int(time.time()))
    unit, seconds = ("seconds", 1) if wait < 120 else ("minutes", 60) if wait < 7200 else ("hours", 3600)
    return TooManyRequests(f"{message} Try again in {-(-wait // seconds)} {unit}.", wait)


def spend(catalog: Engine, key: str, rate: Rate, message: str, uses: int = 1) -> None:
    """Count uses of `key`, or none of them and refuse with `message` if the window's allowance has too few left."""
    with brief_write(catalog) as connection:
        if not all(take(connection, key, rate) for _ in range(uses)):
            raise too_many(rate, message)
