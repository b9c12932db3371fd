"""Joint forecasts of labelled series: totals, weights and scores."""
