"""The public data sets: their catalogue, and downloading them."""
