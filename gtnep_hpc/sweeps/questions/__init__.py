"""Runs a study's trials as tasks: on a sweep's cluster and file, or here with nothing stored."""
