# What fairness costs with 10 users a cell, over many drops:
#     jsppa run 08_fairness fairness_full
users_per_cell: 10
drops: 20
min_rates_mbps: [0, 1, 2, 3, 4, 4.5, 5, 6]
guarantee_tol: 0.025 # With five subchannels a user, the last 1 to 2% of the gap closes slowly.
out: results/fairness_full # The default run's sweeps, of 4 users a cell, are in results.
