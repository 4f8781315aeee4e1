"""A planning problem as smooth functions of one step, and a graph of minima and maxima over them."""
