"""The manual's pictures of the console and of a report, of the typical simulated listener.

python -m benchmarks.screenshots

One session plays for four minutes into a null sink. It needs Chromium and PulseAudio.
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


def start(page):
    visit(page, "Session")
    page.get_by_role("button", name="Start the session").click()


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
        start(page)
        with page.context.expect_page() as opened:
            page.get_by_role("link", name="Open the report").click()
        opened.value.set_viewport_size({"width": 1000, "height": 1500})
        opened.value.wait_for_load_state()
        save(opened.value, "report.png")
        opened.value.close()

        visit(page, "Set-up")
        page.get_by_label("Fast").uncheck()
        start(page)
        # On a busy machine the sound can drop out, and the session then waits for its operator.
        go_on = page.get_by_role("button", name="Go on", disabled=False)
        page.add_locator_handler(go_on, lambda button: button.click())
        expect(page.locator("#running")).to_be_visible()
        expect(page.locator("#trials tbody tr")).to_have_count(8, timeout=600_000)
        expect(page.locator("#step")).to_contain_text("Attending")
        save(page, "console.png")
        page.get_by_role("button", name="Stop and save").click()
        expect(page.locator("#result")).to_be_visible()


if __name__ == "__main__":
    main()
