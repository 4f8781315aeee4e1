"""Finds the files that ship with the package, however it was installed."""

import os
from pathlib import Path

from stl_planner.errors import MissionError, StlPlannerError, suggestion


def config_directory() -> Path:
    """The folder of parameter files, example missions, maps and the RViz view.

    That is `config/` in a checkout, and `share/stl_planner/config` after a pip or colcon install. Raises
    StlPlannerError if the installation has no such folder.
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


def mission_path(given: str) -> str:
    """`given` if there is such a file, or else the bundled example of that name. Raises MissionError."""
    if (os.path.lexists(given) and not os.path.isdir(given)) or Path(given).name != given:  # noqa: PTH112
        return given
    examples = {path.stem: path for path in (config_directory() / "missions").glob("*.yaml")}
    name = given.removesuffix(".yaml")
    if name in examples:
        return str(examples[name])
    if os.path.lexists(given):
        return given
    raise MissionError(f"{given}: there is no such file, nor such an example{suggestion(name, examples)}")
