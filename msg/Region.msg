# A named place in the mission's frame.

uint8 CIRCLE=0
uint8 BOX=1
uint8 POLYGON=2

# What the formula calls it.
string name
# CIRCLE, BOX or POLYGON.
uint8 shape
# In metres; z is ignored. A circle's centre, two opposite corners of an axis-aligned box,
# or a polygon's vertices in either winding.
geometry_msgs/Point[] points
# A circle's radius in metres. Other shapes ignore it.
float64 radius
