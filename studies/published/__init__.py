"""The published results that gradkit recomputes.

Each module in a paper's subpackage offers a sequence `REPRODUCTIONS`.
"""
