"""The properties of R134a around a simple cycle. Temperatures in °C, enthalpies in kJ/kg.

Our own least-squares fits to CoolProp 8.1, as polynomials in hundreds of °C, lowest power first.
Each raises outside the range that it was fitted on, where a polynomial would go quietly wrong.
"""

import math

#: The vapour leaves the evaporator this many kelvin above saturation.
SUPERHEAT = 5.0
EVAPORATING, CONDENSING = (-40.0, 25.0), (0.0, 80.0)

_LOG_PRESSURE = (1.074336, 3.622883, -1.514379, 0.6890632, -0.2781291, 0.0869136)
_LIQUID_ENTHALPY = (199.9954, 134.7475, 8.348516, 30.14562, -43.03638, 34.90735)
_SUCTION_ENTHALPY = (403.0725, 60.50068, -10.13424, -7.938056)
_LOG_SUCTION_DENSITY = (2.64373, 3.481993, -1.250949, 0.7516146, -0.29515)
# A row for each power of the evaporating temperature, and a column for each of the condensing one.
_WORK_PER_KELVIN = (
    (0.7541358, -0.2306486, 0.016246, 0.006739608),
    (-0.2933943, 0.03099878, -0.004163172, 0.0),
    (0.1107069, -0.01299361, 0.0, 0.0),
    (-0.09388509, 0.0, 0.0, 0.0),
)


def pressure(saturation: float) -> float:
    """In bar, absolute."""
    if not EVAPORATING[0] <= saturation <= CONDENSING[1]:
        raise ValueError("R134a's pressure is fitted only from -40 to 80 °C")
    return math.exp(_polynomial(_LOG_PRESSURE, saturation))


def liquid_enthalpy(condensing: float) -> float:
    """Of the saturated liquid."""
    _check_condensing(condensing)
    return _polynomial(_LIQUID_ENTHALPY, condensing)


def suction_enthalpy(evaporating: float) -> float:
    _check_evaporating(evaporating)
    return _polynomial(_SUCTION_ENTHALPY, evaporating)


def suction_density(evaporating: float) -> float:
    """In kg/m³."""
    _check_evaporating(evaporating)
    return math.exp(_polynomial(_LOG_SUCTION_DENSITY, evaporating))


def isentropic_work(evaporating: float, condensing: float) -> float:
    """To compress the suction vapour to the condensing pressure."""
    _check_evaporating(evaporating)
    _check_condensing(condensing)
    if condensing <= evaporating:
        raise ValueError("the condensing temperature must be above the evaporating one")
    per_kelvin = 0.0
    for row in _WORK_PER_KELVIN[::-1]:
        per_kelvin = per_kelvin * evaporating / 100 + _polynomial(row, condensing)
    return per_kelvin * (condensing - evaporating)


def _check_evaporating(temperature: float) -> None:
    if not EVAPORATING[0] <= temperature <= EVAPORATING[1]:
        raise ValueError("R134a is fitted only for evaporating from -40 to 25 °C")


def _check_condensing(temperature: float) -> None:
    if not CONDENSING[0] <= temperature <= CONDENSING[1]:
        raise ValueError("R134a is fitted only for condensing from 0 to 80 °C")


def _polynomial(coefficients: tuple[float, ...], temperature: float) -> float:
    value = 0.0
    for coefficient in coefficients[::-1]:
        value = value * temperature / 100 + coefficient
    return value
