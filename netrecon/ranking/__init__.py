"""Scores for all pairs of nodes, for logs on which the fit determines little.

A score is no claim, and no test of an edge reads it. But the pairs that a ranking marks as `likely` are the starting
point of the fit in `families/first_order/slowly_sampled`, and that fit can determine edges.

On real data, many of the best-ranked pairs are false. Nodes with a common cause that is not logged look linked, as
rivers that share their rain and genes that share a regulator do.
"""
