"""Headless Chromium, driven through its DevTools pipe. It opens no port."""

import base64
import json
import os
import select
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress

# In seconds: how long to wait for an answer, or for something on the page.
TIMEOUT = 120
FLAGS = [
    "--headless",
    "--remote-debugging-pipe",
    "--no-first-run",
    "--disable-quic",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1150,900",
]
WITH_WEBGL = ["--use-gl=angle", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
WITHOUT_WEBGL = ["--disable-gpu", "--disable-3d-apis"]


class NavigatedError(Exception):
    """The document went away before it answered."""


class Page:
    """One tab of a running Chromium.

    Attributes:
        process: Chromium, which reads and writes JSON messages that each end in a zero byte.
        events: The messages since the page was opened that answered no call.
    """

    def __init__(self, process):
        self.process = process
        self.events = []
        self._unread = b""
        self._last_id = 0
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = {"sessionId": self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]}
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _receive(self):
        """Wait for the next message, and return it."""
        while b"\0" not in self._unread:
            assert select.select([self.process.stdout], [], [], TIMEOUT)[0], "Chromium does not answer"
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def call(self, method, **params):
        """Call a method of the DevTools protocol, and return its result."""
        self._last_id += 1
        message = {"id": self._last_id, "method": method, "params": params, **self._session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        answer = self._receive()
        while answer.get("id") != self._last_id:
            self.events.append(answer)
            answer = self._receive()
        error = answer.get("error", {}).get("message", "")
        if "target navigated" in error or "context" in error:
            raise NavigatedError(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def value(self, expression):
        """Return the value of a JavaScript expression, after waiting for it if it is a promise."""
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait_for(self, expression):
        """Wait until a JavaScript expression is truthy, also through a navigation, and return its value."""
        deadline = time.monotonic() + TIMEOUT
        while True:
            with suppress(NavigatedError):
                value = self.value(expression)
                if value:
                    return value
            assert time.monotonic() < deadline, f"{expression} never came true"
            time.sleep(0.1)

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        self.wait_for(f"location.href == {json.dumps(path.as_uri())} && document.readyState == 'complete'")

    def drag(self, start, end, moves=5):
        """Drag the mouse from one pixel (x, y) to another, with the left button down."""

        def mouse(kind, fraction, **more):
            x, y = (a + fraction * (b - a) for a, b in zip(start, end, strict=True))
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, **more)

        mouse("mouseMoved", 0)
        mouse("mousePressed", 0, button="left", buttons=1, clickCount=1)
        for move in range(1, moves + 1):
            mouse("mouseMoved", move / moves, button="left", buttons=1)
        mouse("mouseReleased", 1, button="left", buttons=0, clickCount=1)

    def screenshot(self, **options):
        return base64.b64decode(self.call("Page.captureScreenshot", **options)["data"])

    def _events_of(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    @property
    def errors(self):
        """Uncaught exceptions, and errors on the console from the page or from the browser."""
        return (
            self._events_of("Runtime.exceptionThrown")
            + [call for call in self._events_of("Runtime.consoleAPICalled") if call["type"] in ("error", "assert")]
            + [entry for entry in self._events_of("Log.entryAdded") if entry["entry"]["level"] == "error"]
        )

    @property
    def requests(self):
        """Everything that was asked for, other than data held in the page."""
        urls = [sent["request"]["url"] for sent in self._events_of("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith(("data:", "blob:"))]


@contextmanager
def chromium(profile, webgl=True):
    """Start Chromium with its profile in this folder, and give its ``Page`` for the length of the block."""
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "The report's tests need Chromium on the PATH."
    flags = [*FLAGS, *(WITH_WEBGL if webgl else WITHOUT_WEBGL), f"--user-data-dir={profile}"]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if is_root:
        flags.append("--no-sandbox")
    # Chromium reads commands from descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 0</dev/null 1>/dev/null', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield Page(process)
        finally:
            process.terminate()
