# Figs. 1 to 3 for the paper's system, as `make figures` runs them:
#     jsppa run 03_figures figures_paper
cells: 7
users_per_cell: 4
subchannels: 50
isd_m: 1500
powers_dbm: [20, 25, 30, 35, 40, 45, 50, 55, 60] # Fig. 2
distances_m: [100, 200, 300, 400, 500, 600, 700] # Fig. 3
pmax_dbm: 46 # Fig. 3
drops: 20
seed: 0
tol: 1.0e-4
