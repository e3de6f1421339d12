"""Servo buses, RF instruments, and the rig built from them."""
