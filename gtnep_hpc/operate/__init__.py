"""Finding an operating point: flows and pressures that obey the laws, for given or mixed purchases.

There are three tools, in order of cost. The package `simulate` is Newton's method for fixed
settings. `slp` is successive linear programming, which also settles modes and follows an objective:
least cost, least shortfall, widest margin or least power. `nlp` hands fixed choices to Ipopt. All
are local methods. What they find counts only once the checker has accepted it.
"""
