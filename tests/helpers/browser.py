"""Headless Chromium for the tests of the viewer."""

import contextlib
import os
import shutil

import pytest

_FLAGS = [
    "--disable-gpu",
    "--enable-unsafe-swiftshader",  # WebGL in software
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def chromium():
    """Skips the test if the browser or its driver is missing."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with api.sync_playwright() as driver:
        # Chromium does not start as root with its sandbox.
        yield driver.chromium.launch(
            executable_path=program, args=_FLAGS, chromium_sandbox=not is_root
        )


@contextlib.contextmanager
def opened(browser, path, size=(1440, 860)):
    """A tab showing the file. Fails on any script error, dialog or further request."""
    problems = []
    address = path.resolve().as_uri()
    tab = browser.new_page(viewport={"width": size[0], "height": size[1]}, offline=True)
    tab.on("pageerror", lambda error: problems.append(str(error)))
    tab.on("console", lambda line: line.type == "error" and problems.append(line.text))
    tab.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    tab.on("request", lambda request: request.url != address and problems.append(request.url))
    try:
        tab.goto(address)
        settle(tab)
        yield tab
    finally:
        tab.close()
        assert problems == []


def settle(tab):
    """Wait until what was asked for is drawn."""
    tab.evaluate(
        "async () => { for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame) }"
    )
