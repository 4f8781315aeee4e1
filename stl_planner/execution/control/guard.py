"""The controller's last line of defence."""

from __future__ import annotations

import math

from stl_planner.perception.obstacle import Obstacle
from stl_planner.perception.scan import Scan


class Guard:
    """Tells when scans have stopped coming."""

    def __init__(self, needs_scan: bool, scan_timeout: float) -> None:
        self._timeout = scan_timeout
        self._scanned_at = -math.inf if needs_scan else math.inf
        self.scan: Scan | None = None
        self.obstacles: tuple[list[Obstacle], float | None] = [], None

    def why_blind(self, stamp: float) -> str:
        if self.scan is not None:
            self.scan, self._scanned_at = None, stamp
        is_stale = stamp - self._scanned_at > self._timeout
        return f"no scan for over {self._timeout:g} s" if is_stale else ""
