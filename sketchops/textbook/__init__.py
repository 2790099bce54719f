"""Sketches from the literature, with their proven parameters."""

from sketchops.textbook.agm import CertificateSketch, SpanningForestSketch
from sketchops.textbook.bss import bss_sparsifier
from sketchops.textbook.double_cover import DoubleCoverSketch
from sketchops.textbook.fhhp import fhhp_sparsifier
from sketchops.textbook.l0 import L0Sampler
from sketchops.textbook.large_matching import LargeMatchingSketch
from sketchops.textbook.merge_reduce import MergeReduceSparsifier
from sketchops.textbook.snape import SnapeSketch
from sketchops.textbook.spanner import SpannerSketch
from sketchops.textbook.subsampled_cut import MinCutSketch
from sketchops.textbook.vertex_samples import VertexConnectivitySketch

__all__ = [
    "CertificateSketch",
    "DoubleCoverSketch",
    "L0Sampler",
    "LargeMatchingSketch",
    "MergeReduceSparsifier",
    "MinCutSketch",
    "SnapeSketch",
    "SpannerSketch",
    "SpanningForestSketch",
    "VertexConnectivitySketch",
    "bss_sparsifier",
    "fhhp_sparsifier",
]
