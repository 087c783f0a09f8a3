"""Air and methanol mixed in a pipe (Reyes-Lúa, 2020). Time in s, flows in kg/h."""

from typing import Any

import control

AIR_MOLAR_MASS, METHANOL_MOLAR_MASS = 28.97, 32.04


def mixer(
    air_lag: float = 4.0, methanol_lag: float = 3.0, analyser_lag: float = 8.0
) -> control.NonlinearIOSystem:
    """Each flow follows its command with a lag, and the analyser follows the mole fraction x."""

    def rates(t: float, state: Any, commands: Any, _: Any) -> Any:
        air, methanol, x = state
        moles = methanol / METHANOL_MOLAR_MASS
        total = moles + air / AIR_MOLAR_MASS
        # With no flow, the analyser keeps its last sample.
        fraction = moles / total if total > 1e-9 else x
        return (
            (commands[0] - air) / air_lag,
            (commands[1] - methanol) / methanol_lag,
            (fraction - x) / analyser_lag,
        )

    def outputs(t: float, state: Any, commands: Any, _: Any) -> Any:
        return state[2], state[0] + state[1]

    return control.nlsys(
        rates, outputs, inputs=["air", "methanol"], outputs=["x", "F"], states=3, name="mixer"
    )
