"""An HTTP/2 client. Its `begin` and `request` can stand in for those of `clients`."""

import http.client

import h2.config
import h2.connection
import h2.events
import h2.settings
from clients import Reply, connect

WINDOW = 65535
LARGEST_WINDOW = 2**31 - 1


class Stream:
    """Reads like an HTTPResponse. Its window opens only as it is read."""

    def __init__(self, connection, number):
        self.connection = connection
        self.number = number
        self.status = None
        self.interim = []
        self.headers = http.client.HTTPMessage()
        self.unread = bytearray()
        self.ended = False
        self.reset_code = None

    def is_over(self):
        return self.ended or self.reset_code is not None or self.connection.closed

    def await_header(self):
        self.connection.run_until(lambda: self.status or self.is_over())
        if not self.status:
            raise http.client.RemoteDisconnected(f"no response; reset with {self.reset_code}")
        return self

    def read(self, count=None):
        body = bytearray()
        while len(body) != count:
            self.connection.run_until(lambda: self.unread or self.is_over())
            if not self.unread:
                if not self.ended:
                    raise http.client.IncompleteRead(bytes(body))
                break
            piece = self.unread[:count and count - len(body)]
            del self.unread[:len(piece)]
            body += piece
            if not self.is_over():
                self.connection.state.increment_flow_control_window(len(piece), self.number)
        return bytes(body)

    def reply(self):
        self.await_header()
        return Reply(self.status, self.headers, self.read())

    def write(self, body):
        """Sends the request's body, for as long as the server wants it."""
        state = self.connection.state
        while body:
            self.connection.run_until(
                lambda: self.is_over() or state.local_flow_control_window(self.number))
            if self.is_over():
                return
            size = min(state.local_flow_control_window(self.number), state.max_outbound_frame_size)
            state.send_data(self.number, body[:size], end_stream=len(body) <= size)
            body = body[size:]
        self.connection.flush()

    def cancel(self):
        self.connection.state.reset_stream(self.number, 8)
        self.connection.flush()

    def close(self):
        self.connection.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Connection:
    def __init__(self, socket, window=WINDOW):
        self.socket = socket
        self.state = h2.connection.H2Connection(h2.config.H2Configuration(
            header_encoding="latin-1", validate_outbound_headers=False))
        self.state.initiate_connection()
        self.state.update_settings({h2.settings.SettingCodes.INITIAL_WINDOW_SIZE: window})
        self.state.increment_flow_control_window(LARGEST_WINDOW - WINDOW)
        self.streams = {}
        self.goaways = []
        self.closed = False

    def open(self, target, headers=None, method="GET", has_body=False):
        """Queues a request. `headers` is a dict, or a list of pairs."""
        fields = list(headers.items() if isinstance(headers, dict) else headers or [])
        number = self.state.get_next_available_stream_id()
        pseudo = {":method": method, ":scheme": "http", ":path": target, ":authority": "localhost"}
        self.state.send_headers(number, [*pseudo.items(), *fields], not has_body)
        self.streams[number] = Stream(self, number)
        return self.streams[number]

    def get(self, target, headers=None):
        return self.open(target, headers).reply()

    def flush(self):
        if data := self.state.data_to_send():
            self.socket.sendall(data)

    def run_until(self, condition):
        while not condition():
            assert not self.closed, "the server closed the connection"
            self.flush()
            data = self.socket.recv(65536)
            self.closed = not data
            for event in self.state.receive_data(data):
                self._note(event)

    def _note(self, event):
        stream = self.streams.get(getattr(event, "stream_id", None))
        match event:
            case h2.events.ResponseReceived():
                stream.status = int(event.headers[0][1])
                for name, value in event.headers[1:]:
                    stream.headers[name] = value
            case h2.events.InformationalResponseReceived():
                stream.interim.append(int(event.headers[0][1]))
            case h2.events.DataReceived():
                stream.unread += event.data
            case h2.events.StreamEnded():
                stream.ended = True
            case h2.events.StreamReset():
                stream.reset_code = event.error_code
            case h2.events.ConnectionTerminated():
                self.goaways.append((event.error_code, event.last_stream_id))

    def close(self):
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def _keep_open_after_goaway():
    """python-h2 takes any GOAWAY for the end, though the streams that it covers may finish."""
    machine = h2.connection.H2ConnectionStateMachine
    is_open = h2.connection.ConnectionState.CLIENT_OPEN
    machine._transitions[is_open, h2.connection.ConnectionInputs.RECV_GOAWAY] = (None, is_open)


_keep_open_after_goaway()


def begin(port, target, headers=None, method="GET", body=None):
    """Sends a request by prior knowledge, on a connection that closes with the response."""
    stream = Connection(connect(port)).open(target, headers, method, bool(body))
    stream.write(body)
    return stream.await_header()


def request(port, target, headers=None, method="GET", body=None):
    with begin(port, target, headers, method, body) as stream:
        return stream.reply()
