"""Real parts for the tests, all on loopback: a broker, its clients, and the command itself."""

import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from stablewatch.monitor.demo import embedded_broker, free_port

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def flat_rows(count=200, start=0, level=70):
    """Simulated (time, value) rows that FLAT certifies at the 72nd."""
    values = np.random.default_rng(0).normal(level, 0.5, count).round(3)
    return list(enumerate(values.tolist(), start))


def as_csv(rows, header="time,value"):
    return "".join(f"{line}\n" for line in [header, *(f"{t},{v}" for t, v in rows)] if line)


FLAT = ("--between", "60", "80", "--for", "50")


class Broker:
    """Mosquitto where it is installed, else the embedded broker."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(f"listener {self.port} 127.0.0.1\n{settings}\n")
        self._running = ExitStack()

    def url(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def start(self):
        if not MOSQUITTO:
            self._running.enter_context(embedded_broker(self.port))
            return
        process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=subprocess.DEVNULL)
        self._running.callback(process.wait)
        self._running.callback(process.terminate)
        wait_until(self._listening)

    def stop(self):
        self._running.close()

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    @contextmanager
    def _client(self):
        client = Client(CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", self.port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        try:
            wait_until(client.is_connected)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, messages, retain=False):
        # The client stays, because amqtt drops the last messages of one that disconnects.
        client = self._running.enter_context(self._client())
        sent = [
            client.publish(topic, json.dumps(body) if isinstance(body, dict) else body, 1, retain)
            for topic, body in messages
        ]
        for message in sent:
            message.wait_for_publish(120)

    @contextmanager
    def subscription(self, topic):
        """Yields a queue of the JSON messages that arrive."""
        received, ready = queue.Queue(), threading.Event()
        with self._client() as client:
            client.on_message = lambda _, __, message: received.put(json.loads(message.payload))
            client.on_subscribe = lambda *_: ready.set()
            client.subscribe(topic, qos=1)
            assert ready.wait(10)
            yield received


class Process:
    def __init__(self, arguments, folder):
        self.popen = subprocess.Popen(
            [sys.executable, "-m", "stablewatch.monitor", *map(str, arguments)],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        self._lines = {"stdout": [], "stderr": []}
        self._readers = [
            threading.Thread(target=self._collect, args=(name,), daemon=True)
            for name in self._lines
        ]
        for reader in self._readers:
            reader.start()

    def _collect(self, name):
        with getattr(self.popen, name) as pipe:
            for line in pipe:
                self._lines[name].append(line)

    @property
    def stdout(self):
        return "".join(self._lines["stdout"])

    @property
    def stderr(self):
        return "".join(self._lines["stderr"])

    @property
    def events(self):
        return [json.loads(line) for line in self.stdout.splitlines()]

    def send(self, text):
        self.popen.stdin.write(text)
        self.popen.stdin.flush()

    def wait_for(self, text, times=1):
        def seen():
            return (self.stdout + self.stderr).count(text) >= times

        wait_until(lambda: seen() or not any(reader.is_alive() for reader in self._readers), 120)
        assert seen(), self.stderr

    def finish(self, stdin=""):
        with suppress(BrokenPipeError):
            self.send(stdin)
            self.popen.stdin.close()
        return self.wait()

    def wait(self):
        self.status = self.popen.wait(120)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in self.stderr, self.stderr
        return self

    def stop(self):
        self.popen.terminate()
        return self.wait()

    def kill(self):
        self.popen.kill()
        self.popen.wait()
        with suppress(BrokenPipeError):
            self.popen.stdin.close()
