"""Plants and controllers: from the numbers that the user gave to exact systems."""
