"""Helpers for tests that use localsus as a user does."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
LOCALSUS = [sys.executable, "-m", "localsus_cli"]


def localsus(*arguments, cwd, **options):
    command = [*LOCALSUS, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600, **options)
