"""Reads traces from tables of text: CSV as people save it, and the exports of robots' tools.

`layout` finds the header, `columns` says what it names, and `table` holds the cells. `reader` picks the
robot's `source` among the topics, from which `stamps`, `pose` and `rates` take its variables. They test
doubtful columns on the motion, with the measures in `evidence`. `team` finds each robot's columns or rows.
"""
