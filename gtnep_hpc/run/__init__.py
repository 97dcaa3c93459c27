"""Running tasks: the scheduling loop, the worker, and the supervised child process.

A *task* is one solve that is asked for, an *attempt* is one try at it, and its *record* is the row
that is stored. The attempts that go to a worker together are an *assignment*.
"""
