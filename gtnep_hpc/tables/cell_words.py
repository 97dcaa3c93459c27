"""The words that the reader of tables knows in cells, and in the headers of unread columns.

These lists say only what is understood. A word that is missing from them is asked about, or named
at the top of the answer, so none of them has to be complete. Each entry lists phrases, between
commas, in lower case and without accents.
"""

from __future__ import annotations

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
