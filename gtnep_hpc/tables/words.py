"""Headers and file names as words, whatever their case, punctuation and spelling."""

from __future__ import annotations

import operator
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from gtnep_hpc.tables import vocabulary

# MERGED network.form.translations
# Words of headers and sheet names in German, French, Spanish, Portuguese, Italian and Dutch.
#
# Each entry gives English words, and the single words that mean the same, in lower case and without
# accents. A plural in -s need not be listed. For any other word there is the columns file.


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


_TOKEN = re.compile(
    r"[A-Z]{2,}s\b|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+|[°%$£€¥₹✓✔∑\"']"
)
_MARKS = str.maketrans(dict(zip("”“″′’º˚ßœ", [*'"""\'\'°°', "ss", "oe"], strict=True)))
_PLURALS = (("ies", "y"), ("ches", "ch"), ("s", ""))


class Token(NamedTuple):
    word: str
    start: int
    end: int


def phrases(entry: str) -> list[str]:
    return [phrase.strip() for phrase in entry.split(",") if phrase.strip()]


def tidy(text: str) -> str:
    """On one line, with ³ as 3 and one kind of each mark."""
    return " ".join(unicodedata.normalize("NFKC", text.translate(_MARKS)).split())


def tokens(text: str) -> list[Token]:
    """The words of tidy text, in lower case and without accents. "PMin2" has three."""
    plain = "".join(unicodedata.normalize("NFD", c)[0] for c in text)
    return [Token(m[0].casefold(), m.start(), m.end()) for m in _TOKEN.finditer(plain)]


def words_of(text: str) -> list[str]:
    return [token.word for token in tokens(tidy(text))]


_SAME = {word: phrases(line)[0] for line in vocabulary.SAME_WORDS for word in phrases(line)}
_FILLERS = frozenset(phrases(vocabulary.FILLERS))
_IN_WORDS = vocabulary.JOINED_WORDS | {
    word: english for english, words in TRANSLATIONS.items() for word in words.split()
}


@lru_cache(maxsize=4096)
def _stem(word: str) -> str:
    for ending, singular in _PLURALS:
        if word not in _SAME and word.endswith(ending) and len(word) > 3 and word[-2:] != "ss":
            word = word.removesuffix(ending) + singular
    return _SAME.get(word, word)


def stems(words: Iterable[str]) -> frozenset[str]:
    """The words in English, with one word for all its synonyms and its plural."""
    spelt = (_IN_WORDS.get(x) or _IN_WORDS.get(x[:-1] if x[-1:] == "s" else x, x) for x in words)
    parts = (part for phrase in spelt for part in phrase.split())
    return frozenset(map(_stem, parts))


def keywords(words: Iterable[str]) -> frozenset[str]:
    """The stems of a name without the words that add nothing. Names match by these."""
    return stems(words) - _FILLERS


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """A cell's words in their order, as the lists of `cell_words` have them."""
    return " ".join(words_of(text[:200]))


def loose_name(name: str) -> str:
    """A junction's name in any case, and without leading zeros or a spreadsheet's ".0"."""
    text = " ".join(name.casefold().split())
    whole = text.removesuffix(".0")
    return (whole.lstrip("0") or "0") if whole.isdigit() else text


def phrase_pattern(*entries: str) -> re.Pattern[str]:
    """A pattern that finds any of these phrases in plain text, the longest first."""
    choices = sorted((phrase for entry in entries for phrase in phrases(entry)), key=len)
    return re.compile(rf"(?<!\S)(?:{'|'.join(map(re.escape, reversed(choices)))})(?!\S)")


def is_typo(written: str, meant: str) -> bool:
    """Whether one letter is wrong, missing, extra or swapped with the next. Short words differ so
    little from one another that they never count."""
    if min(len(written), len(meant)) < 4 or max(len(written), len(meant)) < 5:
        return False
    same = sum(1 for _ in takewhile(bool, map(operator.eq, written, meant)))
    a, b = written[same:], meant[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])
