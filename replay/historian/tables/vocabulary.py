"""What the words in a header say."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    """What a column is for."""

    TIME = auto()
    ZONE = auto()
    TAG = auto()
    PLACE = auto()  # tells apart tags of the same name
    VALUE = auto()
    QUALITY = auto()
    UNIT = auto()
    COUNTER = auto()
    REMARK = auto()


_WORDS = {  # squashed, and the likeliest first
    Role.TIME: """
        sourcetimestamp timestamp datetime time timestring dateandtime tstamp date tmstamp eventtime
        sampletime timeutc utctime timestamputc datetimeutc utc localtime timems timestampms epoch
        epochms unixtime unixtimestamp elapsed elapsedtime zeitstempel datumzeit datumuhrzeit zeitpunkt
        zeit uhrzeit datum horodatage dateheure heure fechahora fecha hora tiempo datahora dataora
        tidspunkt tidsstempel tid dato tijdstip tijd aika czas время дата датавремя 时间 日期 日時 時刻
        時間 日付 시간 날짜 일시 시각 čas idő zaman tarih ώρα ημερομηνία час""",
    Role.ZONE: """
        timezone tz tzcd utcoffset zeitzone gmtoffset tzoffset timezoneoffset zoneoffset offsetutc
        offsetfromutc fuseau fuseauhoraire zonahoraria fusohorario tidssone tidszon tijdzone""",
    Role.TAG: """
        tagname tag tagpath fqn datasource entityid varname variablename pointname itemname signalname
        sensorname field name symbolname variable point datapoint pipoint item signal parameter metric
        sensor channel attribute path measurement topic nodeid key series messstelle messpunkt
        variablenname merkmal kanal etiqueta nombre nom capteur navn namn naam nome тег имя 位号 tagid
        tagindex pointid itemid sensorid valueid channelid analyte determinand""",
    Role.PLACE: """
        device deviceid asset equipment machine host site siteno siteid station stationid location area
        plant element anlage""",
    Role.VALUE: """
        value varvalue val tagvalue realvalue floatvalue numericvalue valuey reading pv wert messwert
        valeur valor valore verdi værdi varde waarde arvo wartosc значение 值 数值 値""",
    Role.QUALITY: """
        opcquality quality dataquality qualitycode qstatus validity statuscode status sts qual qualifier
        dataintegrity valid isvalid isgood good questionable isquestionable qualitat gultigkeit qualite
        statut calidad estado qualidade qualita kvalitet kwaliteit качество qc cd flag flags q qualitydetail
        qualitytext qualitystring qualityname statustext isbad confidence kvalita jakość laatu minőség kalite
        calitate якість ποιότητα 品质 品質 质量戳 품질""",
    Role.UNIT: """
        unit units uom engunits engunit engineeringunits unitofmeasure einheit unite unidad enhet
        eenheid unitsabbreviation unitname unitsymbol unitsofmeasure engineeringunit jednotka
        jednostka yksikkö birim unidade enhed единица ед едизм 单位 単位 단위""",
    Role.COUNTER: "record recordno recnbr seqno index idx row rowid id no nr table unnamed0 internal",
    Role.REMARK: """
        description descriptor desc comment comments note notes remark remarks annotation annotated
        substituted marker batch operator user type datatype beschreibung kommentar bemerkung""",
}


def _fold(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


_ROLES = {_fold(word): role for role, text in _WORDS.items() for word in text.split()}
_PREFIX = "^(iptrend|ip|tag|point|sample|data|item)(?=time|val|q|status)"  # IP_TREND_VALUE, TagQuality
_SAMPLING = re.compile(
    r"sampl|collect|taken|probe|entnahme|prelev|echantill|muestr|amostr|campion|prøve|monster|проб"
)
_ASIDE = re.compile(
    r"analy[sz]|analis|anali[sz]|receiv|recep|recu$|eingang|enter|entry|modif|updat|approv|print|calib|kalib"
    r"|export|insert|tested|releas|анализ"
)
_SPOT = re.compile(
    r"location|loc|site|station|\w*stelle|point|(mess|male|mat)?punkt|punto|ponto|lieu|ubicacion|locatie|(stand)?ort"
)
_EQUIPMENT = re.compile(
    r"machine|maschine|maquina|macchina|pumpe?|pompe|bomba|filt(er|re|ro)|lin(e|ie|ea)|ligne|unit|tank|well"
    r"|train|basin|becken|reactor|vessel|boiler|centrifuge|decanter|separator|column|cell|sensor|meter|logger"
    r"|probe|channel|device|asset|equipment|plant|anlage|area|zone|room|node|stream|turbine|inverter"
)
_NUMBERING = re.compile(r"(id|no|nr|num|number|nummer|numero|code|codigo|codice|kode|kod|key|n)$")
_RANKS = {word: at for at, word in enumerate(_ROLES)}


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and unit of a header like 'DEC1.TORQUE [Nm]' or 'Temperature 1 (degC)'."""
    match = re.fullmatch(r"(.*?\S)\s*(?:\[([^\[\]]{1,20})\]|\(([^()]{1,20})\))", header)
    unit = match and (match[2] or match[3]).strip()
    if not match or not unit or unit.isdigit():  # 'Motor[2]' is an array's element
        return header, None
    return match[1], unit


def words(header: str) -> list[str]:
    """'IP_TREND_TIME' and 'ipTrendTime' both give ip, trend, time."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", header).casefold())


def squash(header: str) -> str:
    """A header without its unit, case, accents and punctuation."""
    return _fold(split_unit(header)[0])


@lru_cache(maxsize=50_000)
def role(header: str) -> Role | None:
    """What a header says of its column, if it is one of the usual words and no more."""
    word = squash(header)
    if re.fullmatch(r"(sts|time|timestamp|value|quality|status)\d+", word):
        word = word.rstrip("0123456789")
    return Role.COUNTER if header == "#" else _ROLES.get(word) or _ROLES.get(re.sub(_PREFIX, "", word))


def rank(header: str) -> int:
    """Among columns with the same role, the one with the lowest rank is the likeliest."""
    return _RANKS.get(squash(header), len(_RANKS))


def split_role(header: str) -> tuple[str, Role | None]:
    """The stem and the role of a header like 'FIC101.Quality', 'Flow Time' or 'Status (FIC101)'."""
    name, bracketed = split_unit(header)
    if bracketed and len(bracketed) > 2 and role(bracketed) in (Role.QUALITY, Role.UNIT):
        return name, role(bracketed)
    for found in re.finditer(r"[\W_]+|(?<=[a-z\d])(?=[A-Z])", header):
        if found.start() and (ending := role(header[found.end() :])):
            return header[: found.start()], ending
    if (led := re.fullmatch(r"([^\W_]{3,})[\W_]+(.+?)[])]?", header)) and role(led[1]) is Role.QUALITY:
        return led[2], Role.QUALITY
    return header, None


def is_timely(header: str) -> bool:
    """Does any word of the header speak of time?"""
    return role(header) is Role.TIME or any(_ROLES.get(_fold(word)) is Role.TIME for word in words(header))


def topic(header: str) -> set[str]:
    """The words that say whose time or value it is: 'sample' in 'Sample Date'."""
    return {word for word in words(header) if role(word) not in (Role.TIME, Role.VALUE)}


def says_utc(header: str) -> bool:
    """As a word, or run together with one for time: TimestampUtc, GMTTIME, but not Outcome."""
    for word in words(header):
        rest = re.sub("^(utc|gmt|zulu)|(utc|gmt|zulu)$", "", word, count=1)
        if rest != word and (rest in ("", "0", "ts") or role(rest) is Role.TIME or word.endswith("utc")):
            return "offset" not in header.casefold() and "local" not in words(header)
    return bool(re.search(r"[(\[_]Z[)\]]?$", header)) and is_timely(header)


def is_sampling(header: str) -> bool:
    """Does it speak of taking a sample?"""
    return any(_SAMPLING.match(_fold(word)) for word in words(header))


def is_aside(header: str) -> bool:
    """Does it speak of what was done with a sample afterwards, or with its instrument?"""
    return is_timely(header) and any(_ASIDE.match(_fold(word)) for word in words(header))


def is_numbering(header: str) -> bool:
    """Is it something's number, like 'Sample ID', 'Filter #' or 'Código del punto'?"""
    found = [_fold(word) for word in words(header)]
    ends = (_NUMBERING.fullmatch(word) for word in found[:1] + found[-1:])
    return any(ends) or bool(re.search("[#№]$|nummer$|nr$", header.casefold()))


def is_equipment(header: str) -> bool:
    """Is it no more than a place or a machine, like 'Filter', 'Sampling point' or 'Pump no.'?"""
    found = [_fold(word) for word in words(header)]
    rest = [x for x in found if not _NUMBERING.fullmatch(x) and x not in ("de", "del", "du", "of", "name")]
    nouns = [re.sub("n?(nr|nummer)$", "", x) for x in rest]  # Maschinennummer
    known = [x for x in nouns if _SPOT.fullmatch(x) or _EQUIPMENT.fullmatch(x)]
    return bool(known) and all(
        x in known or _SAMPLING.match(x) or x in ("measuring", "monitoring", "mesure") for x in nouns
    )


def names_places(header: str) -> bool:
    """Does the column surely say where a row was measured? One called Pump may hold its speed or its mode."""
    is_spot = any(_SPOT.fullmatch(_fold(word)) for word in words(header))
    return is_equipment(header) and not split_unit(header)[1] and (is_spot or is_numbering(header))
