"""Optimizers for problem P1."""
