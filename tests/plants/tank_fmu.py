"""Builds tank.c into an FMU. It needs gcc and FMPy."""

import re
import subprocess
import tempfile
import zipfile
from collections.abc import Collection
from functools import cache
from pathlib import Path

import splitbench

SOURCE = Path(__file__).with_name("tank.c")
_PARAMETERS = {"euler": 0, "limit": 1e9, "trip": 1e9, "period": 0, "fast": 1}


class Idle(splitbench.Controller):
    def step(self, now):
        return now.previous


def build_tank(
    path: Path, version: int, *, exchange: bool = True, quirks: Collection[str] = ()
) -> Path:
    """It always offers co-simulation. `quirks` are among ALONE, DISCRETE, RIGID and OWN_STEP."""
    import fmpy

    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", _description(version, exchange, quirks))
        library = f"binaries/{platform}/tank{fmpy.sharedLibraryExtension}"
        archive.writestr(library, _compiled(version, tuple(quirks)))
    return path


@cache
def _compiled(version: int, quirks: tuple[str, ...]) -> bytes:
    import fmpy

    # An FMU must export every function of the standard, also those that it does not support.
    header = Path(fmpy.__file__).parent / "c-code" / f"fmi{version}Functions.h"
    names = set(re.findall(rf"fmi{version}FullName\(fmi{version}(\w+)\)", header.read_text()))
    refusing = [
        f"__attribute__((weak)) int fmi{version}{n}() {{ return 3; }}" for n in sorted(names)
    ]
    with tempfile.TemporaryDirectory() as folder:
        rest, library = Path(folder, "rest.c"), Path(folder, "tank.so")
        rest.write_text("\n".join(refusing))
        flags = ["-shared", "-fPIC", f"-DFMI={version}", *(f"-D{name}" for name in quirks)]
        subprocess.run(["gcc", *flags, SOURCE, rest, "-o", library, "-lm"], check=True)
        return library.read_bytes()


def _description(version: int, exchange: bool, quirks: Collection[str]) -> str:
    """FMI 2 refers to a variable by its place from 1, and FMI 3 by its value reference."""
    first = int(version == 2)
    fed = 'causality="input"' + ' variability="discrete"' * ("DISCRETE" in quirks)
    variables = [
        ("heat", fed, 'start="0" unit="W"'),
        ("cool", fed, 'start="0"'),
        ("load", fed, 'start="5"'),
        ("tank.T", 'causality="output"', 'unit="degC"'),
        *((f"x{i}", 'initial="exact"', 'start="0"') for i in range(3)),
        *((f"der(x{i})", "", f'derivative="{4 + i + first}"') for i in range(3)),
        *(
            (name, 'causality="parameter" variability="fixed"', f'start="{value}"')
            for name, value in _PARAMETERS.items()
        ),
        ("time", 'causality="independent"', ""),
    ]
    if version == 2:
        head = 'guid="tank" numberOfEventIndicators="1"'
        form = '<ScalarVariable name="{}" valueReference="{n}" {}><Real {}/></ScalarVariable>'
        rates = "".join(f'<Unknown index="{n}"/>' for n in (8, 9, 10))
        structure = f'<Outputs><Unknown index="4"/></Outputs><Derivatives>{rates}</Derivatives>'
    else:
        head, form = 'instantiationToken="tank"', '<Float64 name="{}" valueReference="{n}" {} {}/>'
        rates = "".join(f'<ContinuousStateDerivative valueReference="{n}"/>' for n in (7, 8, 9))
        structure = f'<Output valueReference="3"/>{rates}<EventIndicator valueReference="3"/>'
    alone, varies = (str(it).lower() for it in ("ALONE" in quirks, "RIGID" not in quirks))
    fixed = 'fixedInternalStepSize="15"' if "OWN_STEP" in quirks else ""
    common = f'modelIdentifier="tank" canBeInstantiatedOnlyOncePerProcess="{alone}"'
    listed = "\n".join(form.format(*variable, n=n) for n, variable in enumerate(variables))
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="tank" {head}>
        {f"<ModelExchange {common}/>" * exchange}
        <CoSimulation {common} canHandleVariableCommunicationStepSize="{varies}" {fixed}/>
        <UnitDefinitions><Unit name="degC"/><Unit name="W"/></UnitDefinitions>
        <ModelVariables>{listed}</ModelVariables>
        <ModelStructure>{structure}</ModelStructure>
    </fmiModelDescription>"""
