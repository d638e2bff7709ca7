"""A real console, and a real browser to open it in."""

import shutil
import subprocess
import sys
from contextlib import closing, contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.lab.booth import ROOT
from tests.lab.sound_card import running

PATIENCE_MS = 120_000
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


@contextmanager
def console(data, env=None):
    """Yield the console's process, and the address that it prints."""
    command = [sys.executable, "-m", "bci_attention", "console", "--no-browser", "--data", data]
    with running(command, env=env, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        yield process, process.stdout.readline().strip()


@contextmanager
def browser_page(width=1366, height=768):
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        with closing(browser):
            context = browser.new_context(viewport={"width": width, "height": height})
            context.set_default_timeout(PATIENCE_MS)
            yield context.new_page()


def visit(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view, exact=True).click()
