"""The values of `out_forecasts.model` that are not the name of one candidate."""

BLEND = "blend"
PROFILE = "profile"
REGIONAL = "regional"
SUM = "sum"
