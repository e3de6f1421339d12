"""The ZeroMQ service that owns a rig, its protocol and keys, and a client for it."""
