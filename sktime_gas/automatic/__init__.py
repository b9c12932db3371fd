"""The automatic search and its forecasts, on arrays alone. It builds on the engine.

`search/model_search.py` shows the whole flow. Series that are alike form a group (`series/`). A
monitor takes out their outliers and shifts. For each scale of y, a regression estimates the effects
of seasons, holidays and regressors (`effects/`), and score-driven `candidates/` are fitted beside
them. Their errors from rolling origins give `weights/` and widths. The result is an ensemble, which
`forecasting/` forecasts from.

The shapes of arrays are written with these sizes: S series, T columns (the group's rows of time),
F folds and one more for all the rows, M models, O origins, H validated steps and L quantile levels.
"""
