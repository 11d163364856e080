# A first look: the paper's system, at fewer points and drops. A full run reuses its results.
#     jsppa run 03_figures figures_quick
powers_dbm: [20, 30, 40, 50]
distances_m: [100, 300, 500]
drops: 3
