"""Proofs over frequency, for any kind of loop: peak gains, crossovers and margins."""
