"""Why a reading is masked: the codes of `core_readings.mask_reason`."""

# When the evidence for two masks is complete at the same time, the one listed first is given.
REASONS: dict[str, str] = {
    "corrected": "The operator gave another value for this period.",
    "excluded": "The operator excluded this period.",
    "impossible": "The value is beyond what this meter or sensor can truly read.",
    "maintenance": "The maintenance log has a stop in this period.",
    "spread": "A counter was silent, and its rise was spread evenly over the gap.",
    "stopped": "The plant gave nothing although there was wind or daylight.",
    "curtailed": "Output was held at a level below what the plant could give.",
    "stuck_at_top": "The turbine reported full power in too little wind.",
    "frozen": "The same value was repeated for far longer than is usual for this meter.",
    "scattered": "The reading lies far from the turbine's power curve.",
    "spike": "A brief value far beyond its neighbours and the weeks before.",
    "dropout": "Demand fell to nothing on a meter that never reads nothing.",
    "surge": "A steady demand jumped far above its usual level for hours.",
    "from_masked": "The value is worked out from a reading that is masked.",
}

# True readings of a plant that gave less than it could. Fits leave them out; availability counts them.
LOWERED = frozenset({"stopped", "curtailed", "maintenance"})

# Values that are physically impossible or that the operator excluded. Bills use an estimate instead.
IMPOSSIBLE = frozenset({"impossible", "excluded"})
