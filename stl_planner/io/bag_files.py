"""Finds the storage files of a bag, in the order in which they were recorded."""

from __future__ import annotations

import re
from pathlib import Path, PurePath

import yaml

from stl_planner.errors import TraceError

_METADATA = "metadata.yaml"
_STORAGE_FILE = re.compile(r"(?P<stem>.*?)(_(?P<split>\d+))?\.(?P<format>mcap|db3)(\.zstd)?", re.IGNORECASE)


def storage_files(path: Path) -> tuple[list[Path], list[str]]:
    """The files of a folder, of its metadata.yaml or of a bare file, and any warnings. Raises TraceError."""
    if not path.exists():
        raise TraceError("there is no such bag")
    if path.name != _METADATA and not path.is_dir():
        if not _STORAGE_FILE.fullmatch(path.name) and path.suffix.lower() != ".zstd":
            advice = "; convert a ROS 1 bag with rosbags-convert" if path.suffix == ".bag" else ""
            raise TraceError(f"a bag is a rosbag2 folder, or a .mcap, .db3 or .zstd file{advice}")
        return [path], []
    folder = path if path.is_dir() else path.parent
    listed = _listed(folder)
    if listed:
        return _checked(listed)
    files = _splits(folder)
    if len(files) == 1 and not (folder / _METADATA).exists():
        return files, []
    names = files[0].name if len(files) == 1 else f"{files[0].name} to {files[-1].name}"
    return files, [f"{_METADATA} is missing or damaged, as after an unfinished recording; found {names}"]


def _listed(folder: Path) -> list[Path]:
    """The files that the metadata names. Its storage id is not needed, as each file tells its own format."""
    try:
        metadata = yaml.load((folder / _METADATA).read_bytes(), yaml.BaseLoader)
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        return [folder / PurePath(name).name for name in names] if isinstance(names, list) else []
    except (FileNotFoundError, yaml.YAMLError, KeyError, TypeError):
        return []


def _checked(listed: list[Path]) -> tuple[list[Path], list[str]]:
    """The last files may be missing, which only shortens the drive. A gap could hide a violation."""
    present = [file for file in listed if file.exists()]
    missing = ", ".join(file.name for file in listed if file not in present)
    if not present or present != listed[: len(present)]:
        raise TraceError(f"{_METADATA} lists files that are missing: {missing}")
    if missing:
        return present, [f"read {len(present)} of {len(listed)} files, as the rest are missing: {missing}"]
    if (last := _STORAGE_FILE.fullmatch(listed[-1].name)) and last["split"]:
        following = listed[-1].with_name(f"{last['stem']}_{int(last['split']) + 1}.{last['format']}")
        if following.exists() and following not in listed:
            return listed, [f"{following.name} is not read, as {_METADATA} does not list it"]
    return listed, []


def _splits(folder: Path) -> list[Path]:
    """The files NAME_0, NAME_1 and so on."""
    found: dict[tuple[str, int], Path] = {}
    # A file that was being compressed is there twice. The original, which is whole, sorts first.
    for file in sorted(folder.iterdir()):
        if (match := _STORAGE_FILE.fullmatch(file.name)) and not file.name.startswith("."):
            key = (match["stem"], int(match["split"] or -1))
            if found.setdefault(key, file).name not in (file.name, file.stem):
                raise TraceError(f"the folder has both {found[key].name} and {file.name}; name one")
    if not found:
        raise TraceError(f"the folder has no {_METADATA}, .mcap or .db3 file: it is not a bag")
    keys = sorted(found)
    stem, first = keys[0]
    if keys != [(stem, first + count) for count in range(len(keys))] or (first < 0 and len(keys) > 1):
        raise TraceError(
            f"the folder has no usable {_METADATA}, and its files are not consecutive parts of one "
            "recording; name one, or run `ros2 bag reindex` on it"
        )
    return [found[key] for key in keys]
