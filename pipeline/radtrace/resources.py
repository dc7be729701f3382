"""Where the built-in recipes, sensor facts and reference tables are."""

from pathlib import Path


def resource(*parts: str) -> Path:
    """Return a path under `config/` or `data/`: inside the package once installed."""
    package = Path(__file__).parent
    root = package if (package / "config").is_dir() else package.parents[1]
    return root.joinpath(*parts)
