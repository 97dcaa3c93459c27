"""A planner's questions: check, capacity, stages, robust and alternatives.

A *case* is one scenario with at most one outage, which the field calls an N-1 contingency.
A study's *task* asks for the cheapest plan of a variant of the network: of one case or of several
together, with some purchases settled. A study decides which tasks to ask for, and knows neither
how they are solved nor where. It believes no plan until its `CaseChecker` has checked it against
the network as it was read.
"""
