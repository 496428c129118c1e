"""Serves on two free loopback ports, prints the one for calls, and ends when stdin closes."""

import selectors
import socket
import struct
import sys
import time
from contextlib import suppress

import msgpack

from carla_backend.standin.simulator import VOID, Refusal, Simulator

IDLE_FRAME = 0.01


class Wire:
    def __init__(self):
        self._selector = selectors.DefaultSelector()
        self._subscribers = {}
        self.port = self._listen(self._on_call)
        self._simulator = Simulator(self._listen(self._on_subscription), self._publish)
        self._selector.register(sys.stdin, selectors.EVENT_READ, sys.exit)

    def _listen(self, on_data):
        listener = socket.create_server(("127.0.0.1", 0))

        def accept():
            connection, _ = listener.accept()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            unpacker = msgpack.Unpacker()
            self._selector.register(
                connection, selectors.EVENT_READ, lambda: self._read(connection, unpacker, on_data)
            )

        self._selector.register(listener, selectors.EVENT_READ, accept)
        return listener.getsockname()[1]

    def _read(self, connection, unpacker, on_data):
        with suppress(ConnectionError):
            if data := connection.recv(1 << 16):
                on_data(connection, unpacker, data)
                return
        self._selector.unregister(connection)
        self._subscribers.pop(connection, None)
        connection.close()

    def _on_subscription(self, connection, unpacker, data):
        (self._subscribers[connection],) = struct.unpack("<I", data)

    def _publish(self, stream, message):
        for connection, wanted in self._subscribers.items():
            if wanted == stream:
                with suppress(ConnectionError):
                    connection.sendall(message)

    def _on_call(self, connection, unpacker, data):
        unpacker.feed(data)
        for _, number, name, ((no_wait,), *arguments) in unpacker:
            self._simulator.count(name)
            try:
                value = getattr(self._simulator, name)(*arguments)
                result = [[False]] if value is VOID else [[1, value]]
                result = value if name == "apply_batch" else result
            except Refusal as refusal:
                result = [[0, [str(refusal)]]]
            if not no_wait:
                connection.sendall(msgpack.packb([1, number, None, result]))

    def serve(self):
        next_frame = 0.0
        while True:
            for key, _ in self._selector.select(IDLE_FRAME):
                key.data()
            if time.monotonic() >= next_frame:
                next_frame = time.monotonic() + IDLE_FRAME
                self._simulator.idle()


if __name__ == "__main__":
    wire = Wire()
    print(wire.port, flush=True)
    wire.serve()
