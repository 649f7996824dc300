"""A made-up building's energy, and the sets of channels in which exports cut it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

ZONE = "Europe/Berlin"
WORDS = {
    "home": ("Home consumption", "Hausverbrauch", "Load", "Totaal verbruik"),
    "import": ("Grid import", "Netzbezug", "Consumption", "Afname"),
    "export": ("Export", "Einspeisung", "Feed-in", "Teruglevering"),
    "net": ("Net", "Saldo", "Grid", "Totaal"),
    "solar": ("Solar", "PV-Erzeugung", "Production", "Opwek"),
    "own": ("Self-consumption", "Eigenverbrauch", "Own use", "Direct verbruik"),
    "battery": ("Battery", "Speicher", "Battery flow", "Accu"),
    "wallbox": ("Wallbox", "Ladestation", "EV charger", "Laadpaal"),
    "sum": ("Total", "Summe", "All", "Som"),
    "share": ("From community", "Anteil Gemeinschaft", "Part", "Deel"),
    "high": ("Import peak", "Bezug HT", "Usage day", "Verbruik normaal"),
    "low": ("Import off-peak", "Bezug NT", "Usage night", "Verbruik dal"),
    "turbine": ("Turbine power", "Leistung WEA", "Wind output", "Windturbine"),
    "highest": ("Turbine power max", "Leistung WEA Max", "Wind output maximum", "Windturbine max"),
    "spread": ("Turbine power std", "Leistung Standardabweichung", "Wind output deviation", "Windturbine sd"),
}


class Cut(NamedTuple):
    channels: dict[str, np.ndarray]  # kWh for each interval, by a key of WORDS or a name
    net_kwh: float  # demand less generation, with each kWh counted once


def cuts(rng, times):
    """By name, each way to export one building. All are right about the same energy."""
    hours, count = times.hour.to_numpy() + times.minute.to_numpy() / 60, len(times)
    step = (times[1] - times[0]) / pd.Timedelta("1h")
    day = pd.factorize(times.date)[0]

    def household(size=1.0):
        usual = 0.25 + 0.5 * np.exp(-((hours - rng.uniform(17, 20)) ** 2) / 6)
        return (size * usual * rng.lognormal(0, 0.4, count) * step).round(3)

    home = household()
    clearness = rng.uniform(0.4, 1, day.max() + 1)[day] * rng.uniform(0.8, 1, count)
    solar = (
        rng.uniform(2, 6)
        * np.sin(np.pi * (hours - 7) / 11).clip(0)
        * (abs(hours - 12.5) < 5.5)
        * clearness
        * step
    ).round(3)
    drawn, fed = (home - solar).clip(0), (solar - home).clip(0)
    battery = (0.5 * fed - 0.3 * drawn * (hours > 17)).round(3)
    wallbox = (step * 3.7 * (day % 2 == 0) * (abs(hours - 12.4) < 2) * rng.uniform(0.98, 1, count)).round(3)
    members = {name: household(rng.uniform(0.5, 3)) for name in ("Anna", "Max", "Mill")}
    phases = {f"L{number}": household(0.4) for number in (1, 2, 3)}
    is_high = (hours >= 7) & (hours < 22)
    wind = (
        step * 900 * (0.5 + 0.4 * np.sin(np.arange(count) * step / 5)) * rng.uniform(0.8, 1.2, count)
    ).round(3)
    used, net = home.sum(), (home - solar).sum()
    return {
        "a home": Cut({"home": home}, used),
        "a roof": Cut({"solar": solar}, -solar.sum()),
        "import and export": Cut({"import": drawn, "export": fed}, net),
        "a net": Cut({"net": drawn - fed}, net),
        "a net beside its parts": Cut({"import": drawn, "export": fed, "net": drawn - fed}, net),
        "a roof behind the meter": Cut({"import": drawn, "export": fed, "solar": solar}, net),
        "home and roof": Cut({"home": home, "solar": solar}, net),
        "home, roof and net": Cut({"home": home, "solar": solar, "net": drawn - fed}, net),
        "all flows": Cut(
            {"home": home, "solar": solar, "import": drawn, "export": fed, "own": solar - fed}, net
        ),
        "a battery": Cut(
            {"home": home, "solar": solar, "battery": battery, "net": drawn - fed + battery}, net
        ),
        "a wallbox within": Cut({"home": home + wallbox, "wallbox": wallbox}, used + wallbox.sum()),
        "a wallbox beside": Cut({"home": home, "wallbox": wallbox}, used + wallbox.sum()),
        "members": Cut(members, sum(members.values()).sum()),
        "members and their sum": Cut(members | {"sum": sum(members.values())}, sum(members.values()).sum()),
        "phases": Cut(phases | {"sum": sum(phases.values())}, sum(phases.values()).sum()),
        "a share": Cut({"home": home, "share": (0.4 * home).round(4)}, used),
        "tariffs": Cut({"high": home * is_high, "low": home * ~is_high}, used),
        "a turbine": Cut(
            {
                "turbine": wind,
                "highest": wind * rng.uniform(1, 1.3, count),
                "spread": wind * rng.uniform(0, 0.2, count),
            },
            -wind.sum(),
        ),
    }
