"""Operating points and plans by simulation, with no model of the whole network.

`simulator` decides one case with fixed purchases, and `purchases` searches for cheap ones.

arrays, case      The network's laws as arrays, and the arcs and limits of one case.
newton            The flows and pressures under fixed settings.
starts, dispatch, switching
                  Settings to begin with, and those that agree with the flows they bring about.
proof             Why a case must fail.
controls, move, steering
                  Moving the controls that help, by a small LP over their sensitivities.
lots, sizing      The purchases that are allowed, and their continuous relaxation.
"""
