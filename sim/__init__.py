"""The simulated bench: hidden physics behind devices that speak the wire protocols."""
