"""Reads traces from tables of text: CSV as people save it, and the exports of robots' tools.

`layout` finds the header, `columns` says what it names, and `table` holds the cells. `track` turns some rows
into a robot's variables, and `reader` picks the rows that are the robot's.
"""
