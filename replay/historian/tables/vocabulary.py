"""What the words in a header say."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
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
        tidspunkt tidsstempel tid dato tijdstip tijd aika czas время дата датавремя 时间 日期 日時 時刻""",
    Role.ZONE: "timezone tz tzcd utcoffset zeitzone",
    Role.TAG: """
        tagname tag tagpath fqn datasource entityid varname variablename pointname itemname signalname
        sensorname field name symbolname variable point datapoint pipoint item signal parameter metric
        sensor channel attribute path measurement topic nodeid key series messstelle messpunkt
        variablenname merkmal kanal etiqueta nombre nom capteur navn namn naam nome тег имя 位号 tagid
        tagindex pointid itemid sensorid valueid channelid""",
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
        qualitytext qualitystring qualityname statustext isbad confidence""",
    Role.UNIT: """
        unit units uom engunits engunit engineeringunits unitofmeasure einheit unite unidad enhet
        eenheid unitsabbreviation unitname unitsymbol unitsofmeasure engineeringunit""",
    Role.COUNTER: "record recordno recnbr seqno index idx row rowid id no nr table unnamed0 internal",
    Role.REMARK: """
        description descriptor desc comment comments note notes remark remarks annotation annotated
        substituted marker batch operator user type datatype beschreibung kommentar bemerkung""",
}
_ROLES = {word: role for role, text in _WORDS.items() for word in unicodedata.normalize("NFKD", text).split()}
_PREFIX = "^(iptrend|ip|tag|point|sample|data|item)(?=time|val|q|status)"  # IP_TREND_VALUE, TagQuality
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
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", split_unit(header)[0].casefold())))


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
    """The stem and the role of a header like 'FIC101.Quality' or 'Flow Time'."""
    for found in re.finditer(r"[\W_]+|(?<=[a-z\d])(?=[A-Z])", header):
        if found.start() and (ending := role(header[found.end() :])):
            return header[: found.start()], ending
    return header, None


def is_timely(header: str) -> bool:
    """Does any word of the header speak of time?"""
    return role(header) is Role.TIME or any(_ROLES.get(word) is Role.TIME for word in words(header))
