"""Lower bounds, from MILP relaxations that get ever tighter."""
