"""All the Python that a generated package runs. It needs numpy and cffi only.

Each package holds a copy of this folder as `_polyocp`, so its modules import each other by
relative paths.
"""

if __name__ != "polyocp.runtime":  # a copy, in a generated package or in a pickle
    from .controller import solver  # noqa: F401  (it imports all that a user can hold)
    from .loading import pickling

    pickling.make_classes_portable()
