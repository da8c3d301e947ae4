"""Headless Chromium, driven through its DevTools pipe. It opens no port."""

import base64
import json
import os
import select
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress

PATIENCE = 120  # seconds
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
    def __init__(self, process):
        self.process, self.events, self.buffer, self.count, self.session = process, [], b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = {"sessionId": self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]}
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self.buffer:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self.buffer += more
        message, _, self.buffer = self.buffer.partition(b"\0")
        return json.loads(message)

    def call(self, method, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self._receive()).get("id") != self.count:
            self.events.append(answer)
        if any(text in answer.get("error", {}).get("message", "") for text in ("target navigated", "context")):
            raise NavigatedError(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait_for(self, expression):
        deadline = time.monotonic() + PATIENCE
        while True:
            with suppress(NavigatedError):
                if value := self.value(expression):
                    return value
            assert time.monotonic() < deadline, f"{expression} never came true"
            time.sleep(0.1)

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        self.wait_for(f"location.href == {json.dumps(path.as_uri())} && document.readyState == 'complete'")

    def drag(self, start, end, moves=5):
        def mouse(kind, share, **more):
            x, y = (a + share * (b - a) for a, b in zip(start, end, strict=True))
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, **more)

        mouse("mouseMoved", 0)
        mouse("mousePressed", 0, button="left", buttons=1, clickCount=1)
        for move in range(1, moves + 1):
            mouse("mouseMoved", move / moves, button="left", buttons=1)
        mouse("mouseReleased", 1, button="left", buttons=0, clickCount=1)

    def screenshot(self, **options):
        return base64.b64decode(self.call("Page.captureScreenshot", **options)["data"])

    def _sent(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    @property
    def errors(self):
        """Uncaught exceptions, and errors on the console from the page or from the browser."""
        return (
            self._sent("Runtime.exceptionThrown")
            + [call for call in self._sent("Runtime.consoleAPICalled") if call["type"] in ("error", "assert")]
            + [entry for entry in self._sent("Log.entryAdded") if entry["entry"]["level"] == "error"]
        )

    @property
    def requests(self):
        """Everything that was asked for, other than data held in the page."""
        urls = [sent["request"]["url"] for sent in self._sent("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith(("data:", "blob:"))]


@contextmanager
def chromium(profile, webgl=True):
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "The report's tests need Chromium on the PATH."
    flags = [*FLAGS, *(WITH_WEBGL if webgl else WITHOUT_WEBGL), f"--user-data-dir={profile}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    # Chromium reads commands from descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 0</dev/null 1>/dev/null', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield Page(process)
        finally:
            process.terminate()
