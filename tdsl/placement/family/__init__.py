"""The controllers with given poles, and the requirements as a convex Model over them."""
