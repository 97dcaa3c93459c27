"""The other names of the schema's tables and columns, as planners write them.

Each entry lists phrases, between commas. Case, punctuation and the order of words do not count.
Phrases after a semicolon yield to those before it.
"""

from __future__ import annotations

# Words that mean the same, wherever they stand. The first stands for the rest.
SAME_WORDS = (
    "min, minimum, minimal, lower, lowest, least",
    "max, maximum, maximal, upper, highest, greatest",
    "pressure, p, press, pres",
    "junction, node, vertex, bus",
    "id, identifier, no, nr, number, num, ref, reference, code, tag, key",
    "diameter, diam, dia, d, ø",
    "inner, internal, inside, int",
    "outer, external, outside, ext",
    "in, inlet, suction, upstream",
    "out, outlet, discharge, downstream",
    "flow, flowrate, q, throughput, volume, quantity",
    "temperature, temp",
    "thickness, thk",
    "nominal, nom",
    "factor, coefficient, coeff",
    "candidate, new, proposed, planned, potential, possible, expansion, future",
)
# Words written as one.
JOINED_WORDS = {
    "pmin": "pressure min",
    "pmax": "pressure max",
    "qmin": "flow min",
    "qmax": "flow max",
    "maop": "pressure max",
    "mop": "pressure max",
    "mawp": "pressure max",
    "minop": "pressure min",
    "setpoint": "set point",
}
# Words that add nothing to a header.
FILLERS = (
    "of, the, at, allowable, allowed, permitted, permissible, operating, operational, working, "
    "required, limit, bound, rate, value, total, est, estimated, approx, mass, gas, route, op, gps"
)

_PIPES = "pipe, pipeline, line, segment, seg, section, link, main, edge, branch, arc, ltg"
_COMPRESSORS = "compressor, compressor station, compression, booster, cs"
_PROJECTS = "candidate, project, loop, reinforcement, investment, upgrade"
# What one row of each table is. A file or sheet may be called so, and so may its column of ids.
NOUNS = {
    "gas": "gas, gas property, gas quality, gas parameter, fluid, fluid property",
    "junctions": "junction",
    "supplies": "supply, source, entry, receipt, injection, producer, production, feed",
    "demands": (
        "demand, load, offtake, off take, exit, delivery, sink, customer, consumer, consumption, "
        "withdrawal"
    ),
    "pipes": _PIPES,
    "short_pipes": "short pipe",
    "resistors": "resistor",
    "compressors": _COMPRESSORS,
    "valves": "valve, block valve, isolation valve",
    "regulators": (
        "regulator, regulator station, pressure regulator, control valve, prs, prv, governor, "
        "pressure reduction, pressure reduction station, pressure reducing station"
    ),
    "candidate_pipes": ", ".join(
        [
            _PROJECTS,
            "candidate project, candidate loop, candidate option, pipe project, pipe option",
            *(f"candidate {noun}" for noun in _PIPES.split(", ")),
        ]
    ),
    "candidate_compressors": ", ".join(
        [
            "compressor project, compressor option",
            *(f"candidate {noun}" for noun in _COMPRESSORS.split(", ")),
        ]
    ),
    "groups": "group, exclusive group",
    "switch_settings": "switch setting",
}

# Where gas passes from a transmission grid to a town's: the supplies of one, and the demands of
# the other.
GATES = "gate, gate station, city gate, town border station, tbs, ubernahmestation, terminal"

_COMMON = {
    "name": "label",
    "start": (
        "from, fr, de, origin, source, begin, in, from junction, fr junction, start junction, "
        "in junction, source junction, origin junction, junction 1, junction a, from id, start id, "
        "from junction id, start junction id, in junction id, from point, start point, "
        "from station, from site, from name, from junction name, de junction"
    ),
    "end": (
        "to, a, destination, target, out, to junction, end junction, out junction, "
        "target junction, destination junction, junction 2, junction b, to id, end id, "
        "to junction id, end junction id, out junction id, to point, end point, "
        "to station, to site, to name, to junction name, final junction"
    ),
    "length_m": "len, l, distance, footage",
    "diameter_m": "inner diameter, id, i d, id diameter, bore, di",
    "outer_diameter_m": "od, o d, od diameter, da",
    "nominal_size": "nps, dn, nb, nominal diameter, nominal bore, nominal, nennweite, "
    "diameter nps, diameter dn, size nps, size dn, nominal size nps, nominal diameter dn; size",
    "wall_m": "wall thickness, thickness, wt, w t; s",
    "friction_factor": "friction, darcy, darcy factor, darcy friction, darcy friction factor, "
    "darcy weisbach friction factor, lambda, λ, friction factor λ; f",
    "fanning_factor": "fanning, fanning friction factor",
    "roughness_m": "absolute roughness, abs roughness, wall roughness, surface roughness, "
    "inner roughness, effective roughness, k, ks, epsilon, ε",
    "efficiency": "eff, efficiency factor, flow efficiency, isentropic efficiency, "
    "adiabatic efficiency, eta, η, eta s",
    "loss_coefficient": "zeta, ζ, minor loss, minor loss factor, fitting loss factor, "
    "fitting loss, local loss factor",
    "velocity_max_m_s": "max speed, vmax, v max",
    "power_max_w": "rated power, installed power, power rating, available power, max shaft power, "
    "rated shaft power, iso power, iso rating, site power, site rating, nominal power; "
    "power, shaft power, driver power, rating, horsepower, installed, installed capacity",
    "drag_factor": "drag, loss factor, zeta",
    "cost": "capex, capital cost, construction cost, build cost, investment cost, installed cost, "
    "cost estimate, capital expenditure, investment; price, unit cost, budget",
    "ratio_max": "max compression ratio, max pressure ratio, max c ratio, max cr; "
    "ratio, compression ratio, pressure ratio",
    "ratio_min": "min compression ratio, min pressure ratio, min c ratio, min cr",
    "pressure_max_pa": "design pressure, pressure rating",
    "flow_max_kg_s": "; capacity, max capacity, flow capacity, technical capacity",
    "pressure_in_min_pa": "min in",
    "pressure_in_max_pa": "max in",
    "pressure_out_min_pa": "min out",
    "pressure_out_max_pa": "set point, set pressure, set point pressure, out set point, "
    "out set pressure, out pressure set point, max out, out pressure, pressure max",
    "can_close": "closable, can shut",
    "status": "in service, active",
    "replaces": "replacement for, replacement, replaced, replacing, replaces id, ersetzt",
    "parallel_count": "number parallel, n parallel; parallel, qty, anzahl",
    "group": "exclusive group",
    "mandatory": "committed, must build, compulsory, obligatory",
    "scaling": "scaling factor, scale factor, multiplier",
}
_LOADS = {
    "junction": "junction id, connected junction, connected to; "
    "junction name, location, connection, connection point, point, site",
    "name": "label, nom, customer, consumer, site name, shipper, terminal, facility, plant, meter",
    "scenario": "scenario name, scenario id, case, load case; season",
    "flow_max_kg_s": "max flow",
}
_BY_TABLE = {
    "gas": {
        "sound_speed_m_s": "speed sound, sonic speed, sound velocity",
        "viscosity_pa_s": "dynamic viscosity, mu, μ",
        "heat_capacity_ratio": "specific heat ratio, ratio specific heat, isentropic exponent, "
        "adiabatic index, adiabatic exponent, kappa, κ, gamma, γ, cp cv",
        "specific_gravity": "sg, s g, sp gr, relative density, gravity, "
        "specific gravity sg, rel density",
        "molar_mass_kg_mol": "molar, molecular weight, molar weight, molecular, mol weight, mw",
        "density_kg_m3": "normal density, norm density, standard density, base density",
        "temperature_k": "t, flowing temperature, average temperature, avg temperature, "
        "mean temperature; ground temperature, soil temperature",
        "compressibility": "z, z factor, compressibility factor, compressibility z, "
        "compressibility factor z, average z, avg z",
        "calorific_j_kg": "cv, gcv, hhv, hs, gross calorific, heating, higher heating, "
        "gross heating, superior calorific, energy content, heat content, gross calorific n",
        "net_calorific_j_kg": "ncv, lhv, hi, lower heating, net heating, net calorific hi, "
        "net calorific n, net calorific hi n",
        "roughness_m": "pipe roughness, absolute roughness, wall roughness, k",
        "base_temperature_k": "standard temperature, reference temperature",
        "base_pressure_pa": "standard pressure, reference pressure",
        "atmosphere_pa": "atmospheric pressure, ambient pressure, barometric pressure",
    },
    "junctions": {
        "name": "label, nom, site name; site, location, station",
        "pressure_min_pa": "min, min delivery pressure, min contract pressure",
        "pressure_max_pa": "max, design pressure, pressure rating",
        "x": "longitude, lon, long, lng, longitud; easting, rechtswert, x coordinate, x coord",
        "y": "latitude, lat, latitud; northing, hochwert, y coordinate, y coord",
        "height_m": "elevation, elev, altitude, alt, ground level, ground elevation, z, h, "
        "height above sea level, elevation above sea level, height a s l, height asl, "
        "elevation a s l, elevation asl, elevation amsl",
    },
    "supplies": _LOADS
    | {
        "pressure_max_pa": "; pressure, set point, in pressure, out pressure, set pressure, "
        "out set pressure, set point pressure, out set point, out set point pressure, "
        "delivery pressure, available pressure"
    },
    "demands": _LOADS | {"pressure_min_pa": "; pressure, contract pressure"},
}


def other_names(table: str, column: str) -> str:
    return _BY_TABLE.get(table, {}).get(column) or _COMMON.get(column, "")
