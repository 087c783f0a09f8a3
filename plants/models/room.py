"""The floor-heated room with its ventilation as an input. Time in s, heat in kW.

Appendix A of Reyes-Lúa and Skogestad, Processes 7 (2019) 941.
"""

from typing import Any

import control

AIR_CAPACITY = 1.0  # kJ/(kg K)


def ventilated_room(
    air_mass: float = 180.0,
    floor_capacity: float = 600.0,
    floor_conductance: float = 0.5,
    wall_conductance: float = 0.2,
) -> control.NonlinearIOSystem:
    """Ventilation is in kg/s. Its effect has the sign of ambient minus room temperature."""

    def rates(t: float, state: Any, sources: Any, _: Any) -> Any:
        room, floor = state
        cooling, hot_water, electric, ventilation, ambient = sources
        from_floor = floor_conductance * (floor - room)
        from_outside = (ventilation * AIR_CAPACITY + wall_conductance) * (ambient - room)
        return (
            (from_outside + from_floor + electric - cooling) / (air_mass * AIR_CAPACITY),
            (hot_water - from_floor) / floor_capacity,
        )

    return control.nlsys(
        rates,
        lambda t, state, sources, _: state[:1],
        inputs=["AC", "HW", "EH", "ventilation", "ambient"],
        outputs=["T"],
        states=2,
        name="ventilated_room",
    )
