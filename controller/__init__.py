"""Optimizers, the closed loop, run records, the service, reports and the command line."""
