"""Hashes of the NumPy formulas that the kernel is a copy of: see `mirror.py`.

After a change to a formula and to its copy in the kernel, a test prints the new table.
"""

COPIED = {
    "lrt": "b922b4e31304db4f",
    "wald": "7dff9512ba8b1d92",
    "rao": "d34cde6b5646bb0e",
    "gradient": "35b105753cca21e4",
    "a_gradient": "891ceb066a5da73b",
    "gradient_aligned": "1ae6b372e3d6bf6e",
    "a_gradient_aligned": "219eaf53d5a39c76",
    "cfar": "72578ea4e5223777",
    "glrt": "0d5d7d13a154741f",
    "p1_rao": "3677ce95c9e8bed1",
    "p2_lrt": "22da07aa7860ba04",
    "p3_lrt": "c1c3f4b21cd859e2",
    "known_noise": "7ddcc0703777f465",
    "common_noise": "4fa9b9bd3d4682d2",
    "cross_correlation": "718a3d08899b4905",
    "canonical": "b98924a8ffd776ee",
    "cfar_chain": "7b2d3d94615a8949",
    "Gram": "78b48b10a105490f",
    "Weighted": "ab2965e87a15ce4f",
    "robust": "12884ea31a773701",
}
