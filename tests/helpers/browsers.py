"""Headless Chromium and Firefox: run a script on a page that has a given width, and print a page.

Neither browser has a window as narrow as a phone, so the page is put into a frame.
"""

import base64
import html
import json
import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

_WAIT = 120  # seconds


def framed(page, width, script="null"):
    """A file beside the page that shows it at this width. Its title becomes what the script gives for `page`."""
    onload = f"const page = this.contentDocument; document.title = JSON.stringify({script})"
    frame = page.with_name(f"{page.stem}-{width}.html")
    style = f"width: {width}px; height: 9000px; border: 0"
    frame.write_text(
        f'<body style="margin: 0"><iframe src="{page.name}" style="{style}" onload="{html.escape(onload)}">'
    )
    return frame


class Chromium:
    program = shutil.which("chromium")

    def __init__(self, profile):
        self.command = [
            self.program,
            *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
            *("--disable-background-networking", "--disable-component-update", "--allow-file-access-from-files"),
            *["--no-sandbox"] * (os.geteuid() == 0),
            f"--user-data-dir={profile}",
        ]

    @classmethod
    @contextmanager
    def started(cls, profile):
        yield cls(profile)

    def run(self, *arguments):
        return subprocess.run([*self.command, *arguments], capture_output=True, text=True, timeout=_WAIT, check=True)

    def evaluate(self, page, width, script):
        dom = self.run("--dump-dom", framed(page, width, script).as_uri()).stdout
        return json.loads(html.unescape(re.search(r"<title>(.*)</title>", dom, re.DOTALL)[1]))

    def printed(self, page):
        self.run(f"--print-to-pdf={page.with_suffix('.pdf')}", "--no-pdf-header-footer", page.as_uri())
        return page.with_suffix(".pdf").read_bytes()


class Firefox:
    """It is driven by its own protocol Marionette, in which each message is its length, a colon and JSON."""

    program = shutil.which("firefox-esr") or shutil.which("firefox")

    def __init__(self, connection):
        self.stream = connection.makefile("rwb")
        self._receive()
        self.send("WebDriver:NewSession")

    @classmethod
    @contextmanager
    def started(cls, profile):
        settings = {"marionette.port": 0, "security.fileuri.strict_origin_policy": False}
        (profile / "user.js").write_text(
            "".join(f"user_pref({json.dumps(each)[1:-1]});\n" for each in settings.items())
        )
        command = [cls.program, "--headless", "--marionette", "--no-remote", "--profile", profile]
        environment = os.environ | {"HOME": str(profile)}
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            try:
                port = _content_once_written(profile / "MarionetteActivePort")
                with socket.create_connection(("127.0.0.1", int(port)), _WAIT) as connection:
                    yield cls(connection)
            finally:
                process.kill()

    def send(self, command, **parameters):
        message = json.dumps([0, 1, command, parameters]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        _, _, error, result = self._receive()
        assert error is None, error
        return result

    def _receive(self):
        length = b""
        while (character := self.stream.read(1)).isdigit():
            length += character
        return json.loads(self.stream.read(int(length)))

    def evaluate(self, page, width, script):
        self.send("WebDriver:Navigate", url=framed(page, width, script).as_uri())
        return json.loads(self.send("WebDriver:ExecuteScript", script="return document.title", args=[])["value"])

    def printed(self, page):
        self.send("WebDriver:Navigate", url=page.as_uri())
        return base64.b64decode(self.send("WebDriver:Print", page={"width": 21.0, "height": 29.7})["value"])


def _content_once_written(path):
    deadline = time.monotonic() + _WAIT
    while not (path.exists() and path.read_text()):
        assert time.monotonic() < deadline, "The browser did not start."
        time.sleep(0.1)
    return path.read_text()
