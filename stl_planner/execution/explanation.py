"""Keeps the diagnosis of why a mission has no plan, so that it is not computed again and again."""

from __future__ import annotations

from collections.abc import Callable

from stl_planner.diagnosis.diagnosis import diagnose
from stl_planner.execution.job import Explainer, ExplanationJob
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.replanner import Failure
from stl_planner.mission.mission import Mission


def diagnosis_text(mission: Mission, cancelled: Callable[[], bool], time_limit: float) -> str:
    """An `Explainer` that works for `time_limit` seconds. It gives no text if it finds no fault.

    The diagnosis has the mission's whole time, so it may find a plan where the running mission has none.
    """
    diagnosis = diagnose(mission, time_limit=time_limit, cancelled=cancelled)
    return str(diagnosis) if diagnosis.conflict or diagnosis.proven else ""


class Explanation:
    """Only a finite mission that never had a plan is explained: the explainer knows nothing of the past."""

    def __init__(self, explainer: Explainer | None) -> None:
        self.text = ""
        """Empty while there is no diagnosis of the present world."""
        self._explainer = explainer
        self._is_answered = False

    @property
    def is_awaited(self) -> bool:
        """Whether a failed search is still to be explained."""
        return self._explainer is not None and not self._is_answered

    def job(self, progress: MissionProgress) -> ExplanationJob | None:
        """The job that computes it, or None if that is not wanted."""
        if self._explainer is None or self._is_answered or progress.mission.steps is None:
            return None
        return ExplanationJob(self._explainer, progress.mission_from_here())

    def accept(self, job: ExplanationJob) -> None:
        """Takes the job's answer. One that crashed is not run again."""
        self.text = job.outcome.message if isinstance(job.outcome, Failure) and not job.has_crashed else ""
        self._is_answered = True

    def discard(self) -> None:
        """Drops an outdated text, without asking for another."""
        self.text = ""

    def ask_again(self) -> None:
        """Drops an outdated text, and lets the next failed search be explained."""
        self.text, self._is_answered = "", False

    def dismiss(self) -> None:
        """Ends all explaining, as the mission has had a plan."""
        self.text, self._explainer = "", None
