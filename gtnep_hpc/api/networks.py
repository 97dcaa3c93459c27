"""The public functions for reading a network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gtnep_hpc.api.messages import in_python_words
from gtnep_hpc.formats.instance import Instance, Loader, source_of
from gtnep_hpc.options import NetworkArguments, StrPath


@in_python_words
def load(
    source: StrPath | Mapping[str, Any],
    stress: float = 0,
    *,
    scenario: StrPath | None = None,
    candidates: StrPath | Sequence[StrPath] = (),
    loop_diameters_mm: Sequence[float] = (),
    loop_cost: Sequence[float] = (),
    without: str | Sequence[str] = (),
    grow: str = "all",
    hydrogen: float = 0,
    friction: str | None = None,
    assume: Mapping[str, float] | None = None,
    ignore: str | Sequence[str] = (),
    columns: StrPath | None = None,
    crs: str | None = None,
    strict: bool = False,
) -> Instance:
    """Read a network, check it, and raise its loads.

    Args:
        source: A named instance such as "A1", a folder of tables, a file (.xlsx, matgas, GasLib
            or pandapipes' JSON), a dict of pandas frames, or a pandapipes network.
        stress: The percentage by which the loads are raised.
        scenario: A scenario of the tables, or a GasLib nomination. It is needed if there are
            several.
        candidates: "loops" offers a loop beside each pipe, and a path offers the candidates in
            that file. A list may hold both.
        loop_diameters_mm: The diameters in which loops are offered. By default each loop has
            that of its pipe.
        loop_cost: Three numbers A, B and C: a loop costs L[km] (A D[mm]^B + C). By default they
            are the paper's.
        without: The keys or ids of candidates that may not be built.
        grow: The loads that the stress raises: "all", "demands", or a pattern of their names.
        hydrogen: The percentage of hydrogen by volume to blend in. Loads keep their energy.
        friction: The law for pipes with a roughness, "colebrook" or "rough". The default is
            "colebrook", but "rough" for GasLib.
        assume: Values for what the input does not give, by name: `compressibility`,
            `compressor_ratio_max`, `pressure_max_bar`, `pressure_min_barg` (at demands) and
            `velocity_max_m_s`.
        ignore: What to leave out, among "heights", "power", "velocity", and GasLib's "cdf" and
            "cs".
        columns: A TOML file that says what the sheets, headers and units of the tables mean.
        crs: The coordinate system of x and y, such as "EPSG:25832". It needs pyproj.
        strict: Whether to refuse input about which there is a warning.

    Returns:
        The instance, which `solve` and the questions take. Its `network` holds the elements in SI
        units, with the `assumptions` and `warnings` of the reading.

    Raises:
        InputError: The input or an option has a mistake. The message says where.

    Example:
        >>> import gtnep_hpc
        >>> instance = gtnep_hpc.load("A1", 10, hydrogen=20)
        >>> instance.load_factor, len(instance.network.candidates)
        (1.1, 4)
    """
    given: Any = {
        name: x for name, x in locals().items() if name in NetworkArguments.__annotations__
    }
    return Loader().load(source_of(source, **given), stress)
