"""How fast packets follow the live page's slider, and what the open page costs them. Needs Chromium.

With a folder as its argument, it also saves pictures of the page there.
"""

import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

ALPHAS = ("2", "0.5", "∞", "1")
HOLD_SECONDS, NEAR = 6, 0.05
SCREENS = {"laptop": (1366, 768), "projector": (1024, 768), "wide": (1920, 1080)}


def move(page: Page, alpha: str) -> None:
    """The seconds are from the move, and include the 0.4 s over which the page's rates are counted."""
    moved = page.evaluate("frames.at(-1).time")
    page.fill("#alpha", str(page.evaluate("DATA.alphas").index(alpha)))
    time.sleep(HOLD_SECONDS)
    frames = page.evaluate(f"frames.filter((frame) => frame.time > {moved})")
    settled = max(frame["time"] for frame in frames if frame["alpha"] != alpha or frame["error"] > NEAR)
    late = frames[len(frames) // 2 :]
    error = np.abs(np.mean([frame["rates"] for frame in late], axis=0) / late[-1]["optimal"] - 1).max()
    print(f"α = {alpha}: within 5% after {settled - moved + 0.1:.1f} s; then {error:.2%} off")


if __name__ == "__main__":
    command = [sys.executable, "-m", "fairwire.cli", "live", "parking-lot", "--no-browser"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as live,
        sync_playwright() as playwright,
    ):
        try:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(re.search(r"http\S+", live.stdout.readline())[0])
            time.sleep(HOLD_SECONDS / 2)
            for alpha in ALPHAS:
                move(page, alpha)
            for name, (width, height) in SCREENS.items() if sys.argv[1:] else ():
                page.set_viewport_size({"width": width, "height": height})
                time.sleep(1)
                page.screenshot(path=Path(sys.argv[1], f"live-{name}.png"))
        finally:
            live.send_signal(signal.SIGINT)
