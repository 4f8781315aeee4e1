"""Finds the files that ship with the package, however it was installed."""

from pathlib import Path

from stl_planner.errors import StlPlannerError


def config_directory() -> Path:
    """Return the folder of parameter files, example missions, maps and the RViz view.

    That is `config/` in a checkout, and `share/stl_planner/config` after a pip or colcon install.

    Raises:
        StlPlannerError: if the installation has no such folder.
    """
    package = Path(__file__).resolve().parent
    # How far the prefix lies above the package depends on the platform and the installer.
    candidates = [prefix / "share" / "stl_planner" / "config" for prefix in package.parents]
    if (package.parent / "package.xml").is_file():
        candidates.insert(0, package.parent / "config")
    for candidate in candidates:
        if candidate.is_dir():
            return candidate
    raise StlPlannerError(
        f"no folder above {package} holds share/stl_planner/config: "
        "the installation is incomplete, so install stl_planner again"
    )
