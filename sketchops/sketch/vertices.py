"""The name under which stored pickles of textbook sketches look for `VertexTable`.

Those pickles hold attributes and not versioned bytes, so the classes in them must keep their attributes' names too.
"""

from sketchops.core.vertices import VertexTable

__all__ = ["VertexTable"]
