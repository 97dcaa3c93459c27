"""The words that the reader of tables knows: in the names of sheets, in headers and in cells.

These lists say only what is understood. A word that is missing from them is asked about, or named
at the top of the answer, so none of them has to be complete. An entry lists phrases between commas,
in lower case and without accents.

In the name of a table or a column, punctuation and the order of words do not count, and the phrases
after a semicolon yield to those before it.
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
# Words of headers and sheet names in German, French, Spanish, Portuguese, Italian and Dutch. Each
# entry gives English words, and the single words that mean the same. A plural in -s need not be
# listed.
TRANSLATIONS = {
    # What the tables hold.
    "junction": "knoten netzknoten knotenpunkt noeud nodo nudo nodi knoop knopen knooppunt "
    "knooppunten",
    "pipe": "leitung leitungen rohr rohre rohrleitung rohrleitungen gasleitungen strang abschnitt "
    "leitungsabschnitte conduite canalisation troncon gazoduc tuberia tramo gasoducto ducto duto "
    "gasoduto trecho tubo condotta condotte tratta tratte leiding leidingen",
    "supply": "einspeisung einspeisungen einspeiser einspeisemenge quelle quellen bezug "
    "alimentation approvisionnement suministro inyeccion fuente suprimento immissione immissioni "
    "fornitura invoeding aanbod bron bronnen",
    "demand": "ausspeisung ausspeisungen ausspeisemenge abnahme abnahmen abnehmer verbrauch "
    "verbraucher bedarf lasten entnahme entnahmen absatz demande consommation livraison "
    "soutirage demanda consumo consumi domanda prelievo prelievi afname vraag verbruik",
    "customer": "kunde kunden client cliente clienti klant",
    "compressor": "verdichter verdichterstation verdichterstationen kompressor kompressoren "
    "compresseur compresor compresores compressore compressori compressores compressoren",
    "regulator": "regler druckregler regelanlage regelanlagen gdra gdrm detendeur regulador "
    "reguladores regolatore regolatori riduttore riduttori regelaar",
    "valve": "schieber armatur armaturen ventil ventile vanne valvula valvola valvole afsluiter",
    "check valve": "ruckschlagventil ruckschlagventile ruckschlagklappe ruckschlagklappen clapet "
    "terugslagklep terugslagkleppen",
    "project": "massnahme massnahmen ausbaumassnahme ausbaumassnahmen ausbau netzausbau projekt "
    "projekte vorhaben projet renforcement proyecto refuerzo projeto progetto progetti "
    "potenziamenti projecten uitbreidingen",
    "candidate": "kandidat kandidaten neu neue neubau geplant geplante candidat nouveau nouvelle "
    "candidato nuevo nueva nuovo nuovi nuove nieuw nieuwe",
    "gas": "gaz gasdaten gasbeschaffenheit gaseigenschaften gasqualitat gasparameter stoffwerte",
    "data": "daten donnee dato dati dado gegeven",
    # Their columns.
    "name": "bezeichnung benennung nombre nome naam",
    "id": "nummer kennung numero codigo codice identifiant",
    "junction id": "knotennummer knotennr",
    "junction name": "knotenname",
    "from": "von anfang depart debut origine amont desde origen origem inicio inicial partenza van",
    "to": "nach bis ende arrivee fin vers aval hasta destino destinazione arrivo naar",
    "from junction": "anfangsknoten startknoten",
    "to junction": "endknoten zielknoten",
    "length": "lange laenge leitungslange rohrlange longueur longitud comprimento lunghezza lengte",
    "diameter": "durchmesser diametre diametro",
    "inner": "innen interieur interior interno binnen",
    "outer": "aussen exterieur exterior externo esterno buiten",
    "inner diameter": "innendurchmesser binnendiameter",
    "outer diameter": "aussendurchmesser buitendiameter",
    "nominal": "nominale",
    "wall thickness": "wandstarke wandstaerke wanddicke epaisseur espesor espessura spessore "
    "wanddikte",
    "roughness": "rauheit rauigkeit rauhigkeit rohrrauheit rohrrauigkeit rugosite rugosidad "
    "rugosidade rugosita scabrezza ruwheid wandruwheid",
    "friction factor": "rohrreibungszahl reibungszahl reibungsbeiwert",
    "friction": "frottement friccion atrito attrito",
    "factor": "faktor facteur fattore fator coeficiente coefficiente",
    "height": "hohe hoehe gelandehohe altitud altura cota elevacion quota altitudine hoogte",
    "min": "minimale minimaler minima minimo minimaal",
    "max": "maximale maximaler maxima maximo massima massimo maximaal",
    "pressure": "druck betriebsdruck pression presion pressao pressione druk",
    "min pressure": "mindestdruck minimaldruck minimumdruk",
    "max pressure": "hochstdruck hoechstdruck maximaldruck maximumdruk",
    "in pressure": "eingangsdruck vordruck saugdruck inlaatdruk",
    "out pressure": "ausgangsdruck hinterdruck enddruck uitlaatdruk",
    "set pressure": "solldruck",
    "supply pressure": "einspeisedruck ubergabedruck",
    "design pressure": "auslegungsdruck",
    "in": "eingang saugseite aspiration entree aspiracion succion entrada aspirazione ingresso",
    "out": "ausgang druckseite refoulement sortie descarga salida saida mandata uscita",
    "flow": "durchfluss menge volumenstrom massenstrom debit caudal vazao portata debiet",
    "normal flow": "normvolumenstrom",
    "capacity": "kapazitat capacite capacidad capacidade capacita capaciteit",
    "power": "leistung antriebsleistung nennleistung puissance potencia potenza vermogen",
    "efficiency": "wirkungsgrad rendement rendimiento eficiencia rendimento",
    "ratio": "druckverhaltnis verdichtungsverhaltnis taux relacion rapporto",
    "velocity": "geschwindigkeit fliessgeschwindigkeit vitesse velocidad velocita snelheid",
    "cost": "kosten baukosten investition investitionskosten cout investissement coste costo custo "
    "inversion investimento investering",
    "scenario": "szenario lastfall escenario cenario",
    "status": "zustand betriebszustand betriebsstatus statut etat estado situacao stato toestand",
    "temperature": "temperatur gastemperatur temperatura temperatuur",
    "density": "dichte densidad densidade densita dichtheid",
    "normal density": "normdichte",
    "relative": "relativa relatieve",
    "molar": "molmasse molare molaire",
    "gross calorific": "brennwert hs pcs",
    "net calorific": "heizwert pci",
    "compressibility": "realgasfaktor kompressibilitat compressibilite compresibilidad",
    "sound speed": "schallgeschwindigkeit",
    "viscosity": "viskositat viscosite viscosidad viscosita",
    "of": "de del della di du des der la geod geodatische zul zulassiger masse masa massa",
}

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

# The other names of columns: in any table, in those of loads, and in one table alone.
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


# The states of a row.
EXISTING = (
    "existing, exists, built, as built, already built, constructed, installed, complete, "
    "completed, commissioned, in service, in operation, in use, operating, operational, "
    "in betrieb, bestand, bestehend, vorhanden, gebaut, en service, existant, existante, "
    "en servicio, en operacion, existente, em operacao, in esercizio, esistente, in bedrijf, "
    "bestaand"
)
AVAILABLE = (
    "active, live, open, normally open, on, online, enabled, available, include, included, use, "
    "used, connected, standby, aktiv, offen, actif, ouvert, ouverte, activo, activa, abierto, "
    "abierta, ativo, attivo, attiva, aperta, aperto, actief, ok, opened"
)
# These can mean nothing else, in whichever column they stand.
GONE = (
    "abandoned, decommissioned, retired, out of service, mothballed, disused, dismantled, "
    "demolished, no longer used, no longer in use, stillgelegt, ausser betrieb, zuruckgebaut, "
    "hors service, abandonne, abandonnee, fuera de servicio, abandonado, abandonada, desativado, "
    "fuori servizio, fuori esercizio, dismesso, dismessa, buiten bedrijf, buiten gebruik"
)
UNUSED = (
    "inactive, idle, removed, deleted, cancelled, canceled, rejected, withdrawn, dropped, shelved, "
    "scrapped, superseded, obsolete, terminated, exclude, excluded, ignore, disabled, off, "
    "offline, deactivated, unavailable, disconnected, not used, unused, oos, inaktiv, verworfen, "
    "storniert, entfallt, inactif, annule, inactivo, inactiva, cancelado, inativo, inattivo, "
    "annullato, inactief, vervallen"
)
CLOSED = (
    "closed, normally closed, shut, shut in, isolated, blocked, geschlossen, gesperrt, ferme, "
    "fermee, cerrado, cerrada, fechado, fechada, chiuso, chiusa, gesloten, dicht"
)
# Only valves and stations have these. Gas passes a compressor that is at rest.
VALVE_CODES = {"nc": "closed", "lc": "closed", "no": "open", "lo": "open"}
BYPASSED = "bypass, bypassed, by pass, in bypass"
AT_REST = "off, idle, stopped, offline, not running, aus"
RUNNING = "running, run, auto, automatic, duty, compress, compressing, regulating, ein"
NOT_IN_SERVICE = "not in service, not in use, not in operation, not operational"
NOT_BUILT = (
    "candidate, proposed, planned, potential, future, option, not built, geplant, in planung, "
    "projete, projetee, en projet, prevu, propose, planificado, propuesto, previsto, proyectado, "
    "planejado, pianificato, in progetto, gepland"
)
# Among candidates these are no surprise. Elsewhere they leave open whether a row exists.
STAGES = (
    "new, concept, idea, study, under study, feasibility, feed, pre feed, design, planning, "
    "under review, pending, draft, possible, optional, announced, proposal, pre fid, non fid, "
    "advanced, less advanced, shortlisted, preferred, alternative, neu"
)
YES = "yes, y, true, t, 1, x, ✓, ✔, ja, j, wahr, oui, vrai, si, sim, verdadero, vero, waar"
NO = "no, n, false, f, 0, nein, falsch, non, faux, nao, falso, nee, onwaar"
# The header of a column of states has one of the first words, and may add the others.
STATUS_HEADERS = "status, state, lifecycle, life, type, phase, stage, condition, position, mode"
STATUS_QUALIFIERS = (
    "asset, service, current, cycle, normal, operation, flag, is, id, use, usage, account, "
    "connection, contract, name, construction"
)
MEDIUM_HEADERS = "medium, commodity, fluid, product, carrier, substance, gas, gasart"
NATURAL_GAS = (
    "gas, natural gas, nat gas, ng, methane, ch 4, biomethane, erdgas, gaz naturel, gas natural, "
    "gas naturale, aardgas"
)
GAS_QUALITIES = "h gas, l gas, erdgas h, erdgas l"  # each is natural gas, but they do not mix

# Which way an arc lets gas pass.
ONE_WAY = (
    "one way, oneway, unidirectional, uni directional, forward, forward only, check, check valve, "
    "non return, nonreturn, non return valve, no return, nrv, ruckschlagventil, ruckschlagklappe, "
    "clapet anti retour, antirretorno, terugslagklep"
)
TWO_WAY = "two way, twoway, both, both ways, bidirectional, bi directional, reversible, any"

TOTALS = "total, totals, sum, summe, gesamt, insgesamt, totaal, totale, totaux, somme, suma, σ, ∑"
SUBTOTALS = (
    "subtotal, subtotals, sub total, grand total, zwischensumme, gesamtsumme, teilsumme, "
    "sous total, total general, subtotaal, subtotale, of which, thereof, davon"
)

# What a row is, in a column such as Type.
KINDS = {
    "compressors": "compressor, compressor station, booster",
    "regulators": "regulator, control valve, pressure regulator, prs, prv",
    "valves": "valve, block valve",
    "pipes": "pipe, pipeline",
    "other media": "hydrogen, h 2, oil, crude oil, water, steam, co 2, wasserstoff",
    "supplies": "supply, entry, receipt, injection, source, import, feed in, production",
    "demands": "demand, exit, delivery, offtake, sink, export",
}
REPLACEMENTS = (
    "replacement, replace, relay, relaying, renewal, upsize, upsizing, lift and relay, austausch, "
    "ersatz, ersatzneubau, remplacement, sustitucion, sostituzione, vervanging"
)
ADDITIONS = (
    "loop, looping, parallel, twin, new, new line, new pipe, new route, new build, extension, "
    "lateral, spur, tie, link, reinforcement, pipe, pipeline, compressor, neubau"
)

# Scenarios.
EVERY_SCENARIO = (
    "all, any, both, every, always, common, all scenarios, all cases, all year, alle, tous, todos"
)
SEASONS = "winter, summer, spring, autumn, peak, average, low, high, base, sommer"
TIMES = "year, yr, date, month, day, hour, period, horizon, forecast, time, jahr, annee, ano, jaar"
# Under these headers, a date ends or begins a row's service.
SERVICE_ENDS = (
    "retirement, decommissioning, abandonment, closure, shutdown, removal, removed, expiry, until, "
    "valid to, end date, end year, stilllegung, ausserbetriebnahme, abandon, retire, decommission, "
    "end of life"
)
SERVICE_BEGINS = (
    "from, start, since, built, installed, commissioned, commissioning, in service, online, cod, "
    "baujahr, inbetriebnahme"
)

REMARKS = (
    "comment, description, desc, note, remark, info, bemerkung, bemerkungen, beschreibung, "
    "kommentar, commentaire, remarque, comentario, observacion, observaciones, descripcion, nota, "
    "descrizione, opmerking, omschrijving"
)
# A column whose header has one of these words describes its rows, unless it holds amounts.
DESCRIPTIVE = (
    "id, name, label, owner, ownership, operator, company, contractor, manufacturer, make, model, "
    "author, editor, user, by, source, origin, year, yr, date, age, built, laid, install, "
    "installed, installation, constructed, commissioned, commissioning, created, edited, updated, "
    "modified, vintage, material, steel, grade, coating, lining, joint, seam, class, schedule, "
    "type, kind, category, sector, tariff, driver, zone, tier, region, area, district, county, "
    "country, province, city, town, municipality, street, road, location, site, zip, postcode, "
    "address, phone, email, contact, page, sheet, drawing, map, layer, rev, revision, version, "
    "index, row, order, priority, rank, objectid, globalid, fid, gid, oid, uid, guid, uuid, url, "
    "visible, colour, color, checked, verified, piggable, inspected, inspection, cathodic, "
    "protection, protected, odorised, odorized, metered, telemetry, scada, population, inhabitant, "
    "household, x, y, lat, lon, long, latitude, longitude, easting, northing, coordinate, "
    "geometry, wkt, baujahr, jahr, datum, plz, werkstoff, eigentumer, betreiber, strasse, ort, "
    "annee, materiau, assetid, facilityid, ano, anno, materiale, jaar, bouwjaar, materiaal, "
    "system, network, condition, risk, score, ili, sponsor"
)
# A header with one of these phrases describes its rows, whatever its unit and its cells.
DESCRIPTIVE_MEASURES = (
    "depth, cover, smys, smts, yield strength, tensile strength, test pressure, hydrotest, "
    "pressure zone, pressure tier, shape length, shape leng, shape len, shape area, st length, "
    "wobbe, critical pressure, critical temperature, uberdeckung, verlegetiefe, druckzone, "
    "draw line"
)
# Sheets of these names hold prose, and lists of authors and revisions.
PROSE_SHEETS = (
    "cover, title, readme, read, note, comment, about, content, toc, index, legend, revision, rev, "
    "version, history, changelog, log, instruction, help, glossary, licence, license, deckblatt, "
    "hinweise, legende, inhalt"
)


def other_names(table: str, column: str) -> str:
    """The entry with a column's other names. One for its own table replaces the common one."""
    return _BY_TABLE.get(table, {}).get(column) or _COMMON.get(column, "")
