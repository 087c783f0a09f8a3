"""Design rules: model reduction, SIMC, margins, the order of use and setpoint offsets."""
