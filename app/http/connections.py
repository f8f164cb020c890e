"""Ends connections that stall where the application cannot see them: before a request, or after an answer."""

import asyncio
import socket
from contextlib import suppress

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

HEAD_SECONDS = 10
READ_SECONDS = 60


class TimedConnection(H11Protocol):
    """Uvicorn's own timer starts only after an answer, and any byte stops it."""

    _arrival: asyncio.TimerHandle | None = None
    _departure: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        with suppress(OSError):  # asyncio omits this on the socket that workers share, and a body then waits 40 ms
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._time_arrival()

    def handle_events(self) -> None:
        super().handle_events()
        self._time_arrival()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._time_arrival()
        if not self._departure:
            self._time_departure()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        for timer in (self._arrival, self._departure):
            if timer:
                timer.cancel()

    def _time_arrival(self) -> None:
        """The clock runs whenever the application has no request, so also while a refused body trickles in."""
        if self.conn.our_state in (h11.SEND_RESPONSE, h11.SEND_BODY):
            if self._arrival:
                self._arrival.cancel()
            self._arrival = None
        elif not self._arrival and not self.transport.is_closing():
            self._arrival = self.loop.call_later(HEAD_SECONDS, self.transport.close)

    def _time_departure(self, unsent_before: int | None = None) -> None:
        """A client that reads nothing would keep its answer in memory, and its next request in a place."""
        unsent, self._departure = self.transport.get_write_buffer_size(), None
        if unsent == unsent_before:
            self.transport.abort()
        elif unsent:
            self._departure = self.loop.call_later(READ_SECONDS, self._time_departure, unsent)
