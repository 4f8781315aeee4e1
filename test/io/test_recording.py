"""The bags that we write say how each topic is to be played."""

import pytest
import yaml
from rosbags.rosbag2 import Reader

from stl_planner.io.recording import blank, recording
from stl_planner.resources import config_directory


@pytest.mark.parametrize("name", ["bag", "bag.mcap", "bag.db3"])
def test_each_topic_offers_the_qos_that_the_rviz_view_asks_for(tmp_path, name):
    view = yaml.safe_load((config_directory() / "stl_planner.rviz").read_text())["Visualization Manager"]
    asked = {shown["Topic"]["Value"]: shown["Topic"] for shown in view["Displays"] if "Topic" in shown}
    with recording(tmp_path / name) as recorder:
        for topic in asked:
            recorder.write(f"robot/{topic}", blank("std_msgs/msg/Empty"), 1.0)
    with Reader(tmp_path / name) as reader:
        offered = {each.topic: each.ext.offered_qos_profiles for each in reader.connections}
    assert {"plan", "scan"} <= asked.keys()
    for topic, wanted in asked.items():
        (qos,) = offered[f"/robot/{topic}"]
        assert qos.reliability.name == "RELIABLE"
        assert qos.durability.name == wanted["Durability Policy"].upper().replace(" ", "_")
