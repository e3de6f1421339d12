"""Algorithm 1 of the paper: alternating optimization of R, V, U and W."""

from polarig.controller.solvers.ao.algorithm import solve_ao

__all__ = ["solve_ao"]
