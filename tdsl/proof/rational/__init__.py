"""Proofs about rational transforms.

In reading order: `scope` turns a signal into exact pieces, `roots` and `waveform` put each in closed form, `cells` and
`tail` bound it, `search` and `signs` find its sign and extremes, and `norms` builds on those. `touch` and `realroots`
hold the exact arguments.
"""
