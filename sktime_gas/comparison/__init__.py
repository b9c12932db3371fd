"""Ranks the models of a grid, by an information criterion or by backtest."""
