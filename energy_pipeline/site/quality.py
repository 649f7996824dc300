"""The `balance` and `maintenance` sections: what the readings are checked against."""

from energy_pipeline.site.base import Settings


class Balance(Settings):
    pass


class Maintenance(Settings):
    pass
