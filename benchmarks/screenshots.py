"""The manual's pictures of the console and of a report, of the typical simulated listener.

python -m benchmarks.screenshots

The session runs in real time for five minutes, into a null sink. It needs Chromium and PulseAudio.
"""

import tempfile
from io import BytesIO

from PIL import Image
from playwright.sync_api import expect

from tests.console.opening import browser_page, console, visit
from tests.lab.booth import ROOT
from tests.lab.sound_card import sound_card

IMAGES = ROOT / "docs" / "images"


def save(page, name):
    picture = Image.open(BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(IMAGES / name, optimize=True)


def main():
    IMAGES.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as data,
        sound_card() as env,
        console(data, env) as (_, address),
        browser_page(1280, 720) as page,
    ):
        page.goto(address)
        page.get_by_label("Pseudonym").fill("01")
        page.get_by_label("The simulated listener").check()
        page.get_by_label("Fast").uncheck()
        visit(page, "Session")
        page.get_by_role("button", name="Start the session").click()
        expect(page.locator("#trials tbody tr")).to_have_count(9, timeout=0)
        expect(page.locator("#step")).to_contain_text("Attending")
        save(page, "console.png")

        with page.context.expect_page(timeout=0) as opened:
            page.get_by_role("link", name="Open the report").click(timeout=0)
        opened.value.set_viewport_size({"width": 1000, "height": 1520})
        opened.value.wait_for_load_state()
        save(opened.value, "report.png")


if __name__ == "__main__":
    main()
