"""Each artifact has a folder, with `compute.py` for its numbers and `draw.py` to show them."""
