"""Operating points and plans by simulation, with no model of the whole network.

simulator   Decides one case with fixed purchases.
sizing      Searches for cheap purchases.
arrays      The network's laws as arrays.
case        The arcs, limits and dispatchable loads of one case.
newton      The flows and pressures under fixed settings.
switching   Settings that agree with the flows they bring about.
levels      The highest pressures that the regulators can give at unchanged flows.
steering    Moves the controls that help, by a small LP over their sensitivities.
proof       Why a case must fail.
shedding    Estimates of what a failing case must give up.
"""
