"""One score-driven model of a vector: shares, counts by category or a ranking.

Each part has a log strength f, and its probability is exp(f) over the sum of those of all parts.
Every part runs the same plan of terms, with its own intercepts, so the parts take the place of
lanes. Only the step, which turns a row into shocks, sees them together.
"""
