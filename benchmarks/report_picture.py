"""Redraw the picture of the report in the README: python -m benchmarks.report_picture"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from localsus_cli import analyse
from localsus_cli.reports.html.pages import write_page

ROOT = Path(__file__).parent.parent
PICTURE = ROOT / "docs" / "images" / "report.png"
WINDOW = "1120,1190"  # down to the table of most likely points


def main() -> None:
    if not shutil.which("chromium"):
        sys.exit("This needs the system package chromium.")
    PICTURE.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        page = write_page(
            analyse(ROOT / "configs" / "engineering" / "eurocode-beam.yaml", output=folder), Path(folder)
        )
        browser = ["chromium", "--headless", "--no-sandbox", "--disable-background-networking"]
        browser += ["--disable-component-update", "--disable-sync", "--no-first-run"]
        view = ["--hide-scrollbars", f"--window-size={WINDOW}", "--force-device-scale-factor=1.5"]
        files = [f"--user-data-dir={folder}/profile", f"--screenshot={PICTURE}", page.as_uri()]
        subprocess.run(browser + view + files, check=True, capture_output=True, timeout=300)
    print(f"Wrote {PICTURE.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
