import numpy as np


def arrays_in(path):
    """An .npz file's arrays, read by numpy alone. The file is closed again."""
    with np.load(path) as file:
        return dict(file)
