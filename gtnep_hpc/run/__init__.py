"""Running tasks: the scheduling loop, the worker, and the supervised child process."""
