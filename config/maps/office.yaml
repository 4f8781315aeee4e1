# A floor of 10 m by 7 m, drawn for this project: four rooms on a corridor.
image: office.pgm
resolution: 0.1
origin: [0.0, 0.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
