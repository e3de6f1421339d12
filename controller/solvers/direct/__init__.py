"""The default optimizer: quasi-Newton descent on the least power itself, from many starts."""
