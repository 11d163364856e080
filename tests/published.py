"""Examples from the literature, with known answers."""

# The four links of MAPEL (Qian, Zhang and Huang, 2009). Rows are transmitters.
MAPEL_GAINS = [
    [0.4310, 0.0002, 0.2605, 0.0039],
    [0.0002, 0.3018, 0.0008, 0.0054],
    [0.0129, 0.0005, 0.4266, 0.1007],
    [0.0011, 0.0031, 0.0099, 0.0634],
]
