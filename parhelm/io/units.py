"""Units that files may declare, as factors to SI."""

LENGTHS = {
    "m": 1.0, "metres": 1.0, "meters": 1.0, "metre": 1.0, "meter": 1.0,
    "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048, "kft": 304.8,
    "centimetres": 1e-2, "centimeters": 1e-2, "in": 0.0254, "inches": 0.0254,
}  # fmt: skip
TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
FREQUENCIES = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def spelling(unit: str) -> str:
    """Return a unit as the tables of units spell it."""
    plain = unit.lower().replace("³", "3").replace("^", "").replace(" ", "")
    return plain.replace("/sec", "/s").replace("/cc", "/cm3")
