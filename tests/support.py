"""Helpers for tests that use localsus as a user does."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
FIXTURES = ROOT / "tests" / "fixtures"
LOCALSUS = [sys.executable, "-m", "localsus_cli"]
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def localsus(*arguments, cwd, **options):
    command = [*LOCALSUS, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600, **options)
