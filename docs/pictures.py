"""Draw the pictures of the worked examples, by running their pages, and that of the report."""

import re
import runpy
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(page: Path) -> dict:
    """Run the page's Python code in the current folder, and return its variables."""
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    found = list(BLOCK.finditer(text))
    if len(found) != text.count("```python"):
        raise ValueError(f"A block of code in {page} is indented or not closed.")
    for block in found:
        # Padded, so that a traceback gives the line of the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), namespace)
    return namespace


def photograph_report(picture: Path) -> None:
    from playwright.sync_api import sync_playwright

    from toral.cli.app import run

    if (chromium := shutil.which("chromium")) is None:
        sys.exit("The picture of the report needs chromium on PATH.")
    flags = ["--disable-background-networking", "--enable-unsafe-swiftshader"]
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        spikes, report = Path(folder, "spikes.csv"), Path(folder, "report.html")
        runpy.run_path(str(DOCS.parent / "examples/simulate_spikes.py"))["main"](spikes)
        if code := run(["fit", str(spikes), "-o", f"{folder}/angles.csv", "--report", str(report)]):
            sys.exit(code)
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 1100, "height": 1900}, offline=True)
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-ready]")
        last = page.locator("section:has(#along)").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1100, "height": last["y"] + last["height"] + 10}
        page.screenshot(path=picture, clip=clip, full_page=True)


def main(names: list[str]) -> None:
    pages = {page.stem: page for page in sorted(DOCS.glob("examples/*.md"))}
    if unknown := set(names) - {*pages, "report"}:
        sys.exit(f"There is no picture {unknown.pop()!r}. Choose from {', '.join(pages)}, report.")
    with TemporaryDirectory() as folder, chdir(folder):
        for name in names or [*pages, "report"]:
            if name == "report":
                photograph_report(Path("report.png"))
            else:
                run_page(pages[name])
            shutil.move(f"{name}.png", DOCS / f"images/{name}.png")
            print(f"Drew docs/images/{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
