import warnings

import pytest

from stl_planner import load_trace
from test.support.tables import (
    POSES,
)


@pytest.fixture
def load(tmp_path):
    """Gives the trace, and the warnings as one text. That a rate is derived is not counted as one."""

    def loaded(text, mission=POSES, topic=None):
        (tmp_path / "run.csv").write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            trace = load_trace(tmp_path / "run.csv", mission, topic)
        notes = [str(warning.message).partition("run.csv: ")[2] or repr(warning) for warning in caught]
        return trace, "\n".join(note for note in notes if "; derived from" not in note)

    return loaded
