"""The distribution to draw from: a posterior and its restrictions, as arrays.

Samplers see rows that are linear in one column, zero rows, subspace masks, and a log weight for a
finished draw. The kinds of restriction end here.
"""
