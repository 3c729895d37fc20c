"""The scenarios that come with the package."""

from pathlib import Path


def shipped_scenarios() -> dict[str, Path]:
    """Their files by name. A wheel has them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "shipped" if (package / "shipped").is_dir() else package.parent / "scenarios"
    files = sorted(folder.rglob("*.yaml"))
    return {file.stem: file for file in files}


def summary(file: Path) -> str:
    """What a shipped scenario shows: the comment on its first line."""
    return file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
