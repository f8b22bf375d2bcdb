"""Two OPC UA servers on loopback, and a network that can be cut. Tags are string ids in urn:plant."""

import json
import os
import queue
import socket
import subprocess
import threading
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from asyncua import ua
from asyncua.sync import Server

from streams.events.measurements import as_datetime
from tests.servers import node
from tests.servers.process import free_port


class NodeOpcua(AbstractContextManager):
    """`call` reaches the commands of plc.js, which has the settings too."""

    def __init__(self, folder, port=None, namespaces=("urn:plant",), history=True, **settings):
        self.port = port or free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        settings |= {"folder": folder, "port": self.port, "namespaces": namespaces, "history": history}
        words = ["node", Path(__file__).with_name("plc.js"), json.dumps(settings, default=str)]
        env = os.environ | node.environment("node-opcua")
        self.child = subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env
        )
        self._lock, self._replies = threading.Lock(), queue.Queue()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def call(self, *words):
        with self._lock:
            print(json.dumps(words), file=self.child.stdin, flush=True)
            reply = self._replies.get(timeout=120)
        assert reply is not None, f"node-opcua has exited, on {words}"
        return json.loads(reply)

    def _listen(self):
        for line in self.child.stdout:
            if line.startswith("="):
                self._replies.put(line[1:])
        self._replies.put(None)

    def write(self, values, time, status="Good"):
        self.call("write", values, time, status)

    def start(self):
        self.call("start")

    def __exit__(self, *_):
        self.child.kill()
        self._listener.join(60)
        self.child.communicate()


class Asyncua(AbstractContextManager):
    """With an `identity`, a certificate and its key, it offers only encrypted sessions."""

    def __init__(self, _folder, port=None, history=True, identity=None):
        self.port = port or free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.server = Server()
        self.server.set_endpoint(self.url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        if identity:
            self.server.load_certificate(str(identity[0]))
            self.server.load_private_key(str(identity[1]))
            self.server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        self.namespace = self.server.register_namespace("urn:plant")
        self.history, self.nodes = history, {}

    def write(self, values, time, status="Good"):
        for tag, value in values.items():
            if tag not in self.nodes:
                self.nodes[tag] = self.server.nodes.objects.add_variable(
                    ua.NodeId(tag, self.namespace), tag, 0.0
                )
            code = ua.StatusCode(getattr(ua.StatusCodes, status))
            self.nodes[tag].write_value(
                ua.DataValue(ua.Variant(value), code, SourceTimestamp=as_datetime(time))
            )

    def start(self):
        self.server.start()
        if self.history:
            nodes = [one.aio_obj for one in self.nodes.values()]
            self.server.tloop.post(self.server.aio_obj.historize_node_data_change(nodes, period=None))

    def has_in_history(self, tag, time):
        """Its history lags behind its values."""
        return any(value.SourceTimestamp == as_datetime(time) for value in self.nodes[tag].read_raw_history())

    def __exit__(self, *_):
        self.server.stop()


class Network(AbstractContextManager):
    """Passes connections on to a server's port. While it is cut, it hangs up on them."""

    def __init__(self, port):
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.url = f"opc.tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._port = port
        self._sockets = []
        self._up = True
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        with self._lock:
            self._up = False
            while self._sockets:
                _hang_up(self._sockets.pop())

    def mend(self):
        self._up = True

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                with self._lock:
                    far = socket.socket()
                    if not self._up or far.connect_ex(("127.0.0.1", self._port)):
                        near.close()
                        far.close()
                        continue
                    self._sockets += [near, far]
                for ends in (near, far), (far, near):
                    threading.Thread(target=_copy, args=ends, daemon=True).start()

    def __exit__(self, *_):
        self.cut()
        _hang_up(self._listener)


def _copy(source, sink):
    with suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    _hang_up(sink)


def _hang_up(one):
    with suppress(OSError), one:
        one.shutdown(socket.SHUT_RDWR)
