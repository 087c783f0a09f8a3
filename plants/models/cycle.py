"""A cold room and its vapour-compression cycle. Time in min, heat flows in kW, speeds in %.

The model and every number are this project's own.
"""

import math
from typing import Any

import control

from plants.models import r134a

# Of the gas that re-expands from the compressor's clearance.
POLYTROPIC_EXPONENT = 1.1
# The condenser's conductance goes as this power of its air flow.
AIR_EXPONENT = 0.6


def cooling_cycle(
    displacement: float = 0.008,
    clearance: float = 0.04,
    isentropic_efficiency: float = 0.65,
    wall_conductance: float = 0.1,
    evaporator_conductance: float = 1.2,
    condenser_conductance: float = 1.8,
    air_capacity_rate: float = 2.0,
    room_capacity: float = 400.0,
    evaporator_capacity: float = 60.0,
    condenser_capacity: float = 80.0,
) -> control.NonlinearIOSystem:
    """A cold room and its vapour-compression cycle, with R134a as the refrigerant.

    The states are the room's temperature T and the evaporating and condensing temperatures Te and
    Tc. The compressor runs at the share n of its full speed, and the fan at the share f. The
    refrigerant's flow is m, the compressor's power is W, and p is the condensing pressure.

        Cr dT/dt  = load + UAw (ambient − T) − UAe (T − Te)
        Ce dTe/dt = UAe (T − Te) − m (h_suction − h_liquid)
        Cc dTc/dt = m (h_suction − h_liquid) + W − G (Tc − ambient)

        m = n V ρ_suction (1 − c ((p / p_evaporating)^(1/1.1) − 1))
        W = m Δh_isentropic / η
        G = f Ca (1 − exp(−UAc f^0.6 / (f Ca)))

    The expansion valve is ideal: it holds 5 K of superheat at any pressure, and the liquid is not
    subcooled. The model leaves out the fan's power, frost, and the movement of refrigerant between
    the exchangers. The refrigerant's properties are fitted to CoolProp for Te from −40 to 25 °C and
    Tc from 0 to 80 °C, and a run that leaves this range has diverged.

    Args:
        displacement: V, in m³/s.
        clearance, isentropic_efficiency: c and η.
        wall_conductance, evaporator_conductance, condenser_conductance: UAw, UAe and UAc, in kW/K.
        air_capacity_rate: Ca, in kW/K.
        room_capacity, evaporator_capacity, condenser_capacity: Cr, Ce and Cc, in kJ/K.
    """

    def duties(evaporating: float, condensing: float, speed: float) -> tuple[float, float]:
        """The heat that the refrigerant takes up, and the compressor's power."""
        ratio = r134a.pressure(condensing) / r134a.pressure(evaporating)
        filling = max(1 - clearance * (ratio ** (1 / POLYTROPIC_EXPONENT) - 1), 0.0)
        flow = speed / 100 * displacement * filling * r134a.suction_density(evaporating)
        cooling = flow * (r134a.suction_enthalpy(evaporating) - r134a.liquid_enthalpy(condensing))
        work = r134a.isentropic_work(evaporating, condensing) / isentropic_efficiency
        return cooling, flow * work

    def to_air(fan: float) -> float:
        """The heat rejected for each kelvin between the condenser and the air that enters it."""
        if fan <= 0:
            return 0.0
        air = air_capacity_rate * fan / 100
        return air * (1 - math.exp(-condenser_conductance * (fan / 100) ** AIR_EXPONENT / air))

    def rates(t: float, state: Any, sources: Any, _: Any) -> Any:
        room, evaporating, condensing = state[0], state[1], state[2]
        speed, fan, ambient, load = sources[0], sources[1], sources[2], sources[3]
        cooling, power = duties(evaporating, condensing, speed)
        from_room = evaporator_conductance * (room - evaporating)
        return (
            60 * (load + wall_conductance * (ambient - room) - from_room) / room_capacity,
            60 * (from_room - cooling) / evaporator_capacity,
            60 * (cooling + power - to_air(fan) * (condensing - ambient)) / condenser_capacity,
        )

    def outputs(t: float, state: Any, sources: Any, _: Any) -> Any:
        return state[0], r134a.pressure(state[2])

    system = control.nlsys(
        rates,
        outputs,
        inputs=["compressor", "fan", "ambient", "load"],
        outputs=["T", "p"],
        states=["room", "evaporating", "condensing"],
        name="cooling_cycle",
    )
    system.initial_state = [2.0, -4.0, 35.0]
    return system
