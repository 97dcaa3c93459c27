"""A planner's questions: check, capacity, stages and robust.

A *case* is one scenario with at most one outage. A *trial* asks for the cheapest plan of a variant
of the network: of one case or of several together, with some purchases settled. A study decides
which trials to ask for, and knows neither how they are solved nor where.
"""
