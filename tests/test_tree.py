from collections import Counter

from tests.support import ROOT


def test_no_folder_has_more_than_16_modules():
    modules = [path for path in (ROOT / "localsus_cli").rglob("*.py") if path.name != "__init__.py"]
    counts = Counter(str(path.parent.relative_to(ROOT)) for path in modules)
    assert counts["localsus_cli/cli"] > 0
    assert {folder: count for folder, count in counts.items() if count > 16} == {}
