"""The controllers with given poles, and the requirements as a convex problem over them."""
