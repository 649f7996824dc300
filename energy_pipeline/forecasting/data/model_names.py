"""The values of `out_forecasts.model` that are not the name of one candidate."""

BLEND = "blend"
PRETRAINED = "pretrained"
PRIOR = "prior"  # also a candidate
PROFILE = "profile"
REGIONAL = "regional"
SUM = "sum"
