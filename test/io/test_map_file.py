import math
import os
from contextlib import suppress

import numpy as np
import pytest
from PIL import Image

from stl_planner.errors import LimitError, MapError
from stl_planner.io import netpbm
from stl_planner.io.map_file import load_grid, load_map
from test.support.shared import shared_file

pytestmark = pytest.mark.filterwarnings("ignore:.*unexplored cells")
PIXELS = np.array([[0, 205, 254], [255, 128, 60]], dtype=np.uint8)
CELLS = [[0, -1, 100], [100, -1, 0]]
KEYS = {"resolution": 0.5, "origin": [1, 2, 0], "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}
P5 = b"P5\n# a comment\n3 2\n255\n" + PIXELS.tobytes()


def write_map(folder, picture=P5, name="map", **changes):
    image = folder / f"{name}.{'pgm' if isinstance(picture, bytes) else 'png'}"
    if isinstance(picture, bytes):
        image.write_bytes(picture)
    else:
        picture.save(image)
    keys = {"image": image.name, **KEYS, **changes}
    path = folder / f"{name}.yaml"
    path.write_text("".join(f"{key}: {value}\n" for key, value in keys.items() if value is not None))
    return path


PICTURES = {
    "P5": P5,
    "P2": b"P2\r\n3 2\r\n255\r\n0 205 254\r\n255 128 60\r\n",
    "P5 of 16 bits": b"P5 3 2 65535\n" + (PIXELS.astype(int) * 257).astype(">u2").tobytes(),
    "P2 up to 1000": b"P2 3 2 1000\n0 803 996 1000 502 235\n",
    "P5 up to 250": b"P5 3 2 250\n" + bytes([0, 201, 249, 250, 125, 59]),
    "P2 with comments": b"P2 # one\n3 2 255 0 205 # two 9\r254\n255 128 60",
    "P3": b"P3 3 2 255 " + b" ".join(b"%d" % value for value in PIXELS.repeat(3)),
    "P6": b"P6 3 2 255\n" + PIXELS.repeat(3).tobytes(),
    "PNG of 16 bits": Image.fromarray(PIXELS.astype(np.uint16) * 257),
    **{mode: Image.fromarray(PIXELS).convert(mode) for mode in ("L", "LA", "RGB", "RGBA", "P")},
}


@pytest.mark.parametrize("form", PICTURES)
def test_every_image_format_gives_the_same_cells_with_the_top_row_last(tmp_path, form):
    assert load_grid(write_map(tmp_path, PICTURES[form])).cells.tolist() == CELLS


@pytest.mark.parametrize("block", range(1, 8))
def test_a_plain_image_is_read_alike_wherever_its_blocks_end(tmp_path, monkeypatch, block):
    monkeypatch.setattr(netpbm, "_BLOCK", block)
    assert load_grid(write_map(tmp_path, PICTURES["P2 with comments"])).cells.tolist() == CELLS


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (b"P2 2 1 255 0", "it has 1 of its 2 values"),
        (b"P2 2 1 100 0 101", "the value 101, and the header allows 100"),
        (b"P2 2 1 255 0 -1", "'-1' is not"),
        (b"P5 2 1 0 ab", "values up to 0"),
        (b"P5 2 # the end", "header is incomplete"),
    ],
)
def test_a_damaged_pgm_is_refused_with_its_cause(tmp_path, picture, cause):
    with pytest.raises(MapError, match=cause):
        load_grid(write_map(tmp_path, picture))


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({"free_thresh": 0.25}, [[0, -1, 100], [100, 0, 0]]),
        ({"negate": 1}, [[100, -1, -1], [0, 100, 100]]),
        ({"negate": "True"}, [[100, -1, -1], [0, 100, 100]]),
        ({"mode": "scale"}, [[0, 67, 100], [100, 0, 0]]),
        ({"mode": "Raw"}, [[-1, -1, 60], [0, -1, -1]]),
        ({"negate": None, "elevation_image": "other.pgm"}, CELLS),
    ],
)
def test_modes_thresholds_and_negate(tmp_path, changes, cells):
    assert load_grid(write_map(tmp_path, **changes)).cells.tolist() == cells


@pytest.mark.parametrize("mode", ["trinary", "scale"])
def test_colours_become_grey_by_their_luma_and_transparent_pixels_are_unknown(tmp_path, mode):
    red, clear, yellow, blue = [255, 0, 0, 255], [255, 255, 255, 254], [255, 255, 0, 255], [60, 60, 255, 255]
    picture = Image.fromarray(np.array([[red, clear, yellow, blue]], dtype=np.uint8))
    assert load_grid(write_map(tmp_path, picture, mode=mode)).cells.tolist() == [[100, -1, 0, 100]]


@pytest.mark.parametrize("mode", ["trinary", "scale"])
@pytest.mark.parametrize(
    ("free", "occupied", "shades", "negate"),
    [(0, 1, [255, 0], 0), (0.2, 0.8, [204, 51], 0), (0.2, 0.6, [51, 153], 1)],
)
def test_a_shade_on_a_threshold_is_free_or_occupied(tmp_path, mode, free, occupied, shades, negate):
    changes = {"mode": mode, "free_thresh": free, "occupied_thresh": occupied, "negate": negate}
    assert load_grid(write_map(tmp_path, b"P5 2 1 255\n" + bytes(shades), **changes)).cells.tolist() == [
        [0, 100]
    ]


def test_a_large_image_is_read_in_strips_without_a_seam(tmp_path):
    dark = np.random.default_rng(0).random((1300, 1000)) < 0.5
    picture = b"P5 1000 1300 255\n" + np.where(dark, 0, 254).astype(np.uint8).tobytes()
    assert np.array_equal(load_grid(write_map(tmp_path, picture)).blocked, dark[::-1])


def test_a_rotated_origin_turns_the_map_about_its_corner(tmp_path):
    world = load_map(write_map(tmp_path, origin=[1, 2, math.pi / 2]))
    assert world.blocks(np.array([[0.75, 2.25], [0.25, 2.25], [1.25, 2.25]])).tolist() == [False, True, True]


def test_a_mask_blocks_only_its_occupied_cells(tmp_path):
    floor, mask = write_map(tmp_path, b"P5 8 8 255\n" + b"\xfe" * 64, "floor"), write_map(tmp_path)
    points = np.array([[2.25, 2.25], [1.75, 2.25], [4, 5]])
    assert load_map(floor, keepout=mask).blocks(points).tolist() == [True, False, False]


def test_a_file_from_windows_reads_the_same(tmp_path):
    path = write_map(tmp_path, image=".\\map.pgm", resolution="0,5", origin="[1,0; 2,0; 0]")
    path.write_bytes(path.read_text().replace("origin", "Origin").replace("\n", "\r\n").encode("utf-16"))
    grid = load_grid(path)
    assert (grid.cells.tolist(), grid.resolution, grid.origin) == (CELLS, 0.5, (1, 2, 0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"image": "gone.pgm"}, "line 1: the image .*gone.pgm does not exist"),
        ({"picture": P5[:-2]}, "line 1: .*cut off"),
        ({"picture": b"P5\n3"}, "cut off"),
        ({"picture": b"P2 3 2 255 1 2"}, "cut off"),
        ({"picture": b""}, "not a PGM"),
        ({"resolution": 0}, "line 2: .*resolution"),
        ({"resolution": ".nan"}, "line 2: resolution: expected a number"),
        ({"origin": [1, 2]}, "line 3: origin: expected 3 numbers"),
        ({"origin": "[-15.4, -30.9, -nan]"}, "line 3: origin: the yaw is -nan, .*replace it with 0"),
        ({"origin": "[0, 0, .NaN]"}, "replace it with 0"),
        ({"origin": "[nan, -nan, 0]"}, "line 3: origin: the position .*lower-left corner"),
        ({"origin": None}, "'origin' is missing"),
        ({"free_thresh": 0.9}, "line 6: .*above occupied_thresh"),
        ({"occupied_thresh": 65}, "line 5: .*from 0 to 1"),
        ({"mode": "trinery"}, "did you mean 'trinary'"),
    ],
)
def test_a_bad_map_names_its_cause(tmp_path, changes, message):
    with pytest.raises(MapError, match=message):
        load_grid(write_map(tmp_path, **changes))


def test_a_png_that_is_cut_off_anywhere_is_refused_or_whole(tmp_path):
    path = write_map(tmp_path, PICTURES["RGB"])
    whole = (tmp_path / "map.png").read_bytes()
    for length in range(len(whole)):
        (tmp_path / "map.png").write_bytes(whole[:length])
        with suppress(MapError):
            assert load_grid(path).cells.tolist() == CELLS


def test_the_size_is_refused_from_the_header_alone(tmp_path):
    with pytest.raises(LimitError, match="90000 x 90000 cells"):
        load_grid(write_map(tmp_path, b"P5 90000 90000 255\n"))


def test_a_pipe_is_refused_instead_of_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(MapError, match="is not a file"):
        load_grid(write_map(tmp_path, image="pipe"))


@pytest.mark.parametrize(("name", "grey"), [("depot", 0), ("tb3_sandbox", -1)])
def test_nav2s_maps(name, grey):
    pixels = np.asarray(Image.open(shared_file(f"maps/{name}.pgm")))[::-1]
    cells = load_grid(shared_file(f"maps/{name}.yaml")).cells
    assert [set(cells[pixels == shade]) for shade in (0, 205, 254)] == [{100}, {grey}, {0}]
