"""Pictures of a report, for every kind of loop.

`panels` are the records of what a picture shows, `limits` makes them from the requirements, and `gallery` chooses
among them. `figure` has them drawn by `in_time`, `in_frequency` and `loop_gain`.
"""
