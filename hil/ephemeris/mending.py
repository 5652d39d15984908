"""Brings real CCSDS messages to the strict form that ccsds-ndm-py reads. It refuses CelesTrak's
blank headers, version 1 AEMs and much that editors leave behind, and it drops ATTITUDE_DIR."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from xml.parsers import expat

from hil.ephemeris.document import Document

_NO_TIME = "1950-01-01T00:00:00"
_HEADER = {"CREATION_DATE": _NO_TIME, "ORIGINATOR": "UNKNOWN"}
_NAMES = {"OBJECT_NAME": "UNKNOWN", "OBJECT_ID": "UNKNOWN"}
_SPAN = {"START_TIME": _NO_TIME, "STOP_TIME": _NO_TIME}
_RATES = {"MEAN_MOTION_DOT": "0", "MEAN_MOTION_DDOT": "0"}  # which SGP4 does not use
_OPTIONAL = ("USEABLE_START_TIME", "USEABLE_STOP_TIME", "REF_FRAME_EPOCH", "EPHEMERIS_TYPE")
_USED = re.compile(
    rf"{'|'.join([*_NAMES, *_SPAN, *_OPTIONAL])}|CENTER_NAME|REF_FRAME(_[AB])?|TIME_SYSTEM|EPOCH"
    r"|ATTITUDE_TYPE|EULER_ROT_SEQ|[XYZ](_DOT)?|MAN_(?!DELTA_MASS)\w+"
)
_USED_IN_OMM = re.compile(
    r"MEAN_\w+|SEMI_MAJOR_AXIS|ECCENTRICITY|INCLINATION|RA_OF_ASC_NODE|ARG_OF_PERICENTER"
    r"|NORAD_CAT_ID|BSTAR|BTERM|AGOM"
)
_NO_SUCH_TIME = re.compile(r"(\w*(START|STOP)_TIME|REF_FRAME_EPOCH)\s*=\s*(N/?A|NONE|TBD|UNKNOWN)")
_VERSION_1 = ("ATTITUDE_DIR", "QUATERNION_TYPE")
_CLEAN_ROW = re.compile(r"\d{4}-[\d-]{3,5}T\d\d:\d\d:\d\d[\d.]*Z? [-+\d. \tE]+")
_ROW = re.compile(r"(\d{4}[-/\d]+(?:[T ]\d\d?:[\d:]+|T\d+)?(?:\.\d*|,\d+(?=[ \t;]))?[-+:\dZ]*)(.*)")
_QUANTITY = re.compile(r"([-+\d.,][-+\d.,DE]*)\s*\[?([^\]]*)\]?")
_UNUSED_XML = (
    r"header|COMMENT|INTERPOLATION\w*|covarianceMatrix|keplerianElements|spacecraftParameters"
    r"|MAN_DELTA_MASS|quaternionRate|rotationRates|userDefinedParameters"
)
_VERSION_1_XML = {
    "quaternionState": "quaternionEphemeris",
    "quaternionEulerRate": "quaternionEphemeris",
    "eulerAngleRate": "eulerAngle",
}


@dataclass
class Mended:
    lines: list[str] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)  # of each line in the file; none for XML
    dropped: list[dict[str, str]] = field(default_factory=list)  # _VERSION_1, for each segment

    def add(self, number: int, *lines: str) -> None:
        self.lines += lines
        self.numbers += [number] * len(lines)


def mend(document: Document) -> Iterator[Mended]:
    """Each message of the document's format."""
    if document.is_kvn:
        for lines in _kvn_messages(document):
            number, last = lines[-1]
            if document.format == "OEM" and last == "META_STOP":
                document.warn(f"it has no states after line {number}, so that segment is left out")
            else:
                yield _mend_kvn(document, lines)
    else:
        yield from _mend_xml(document)


def _kvn_messages(document: Document) -> Iterator[list[tuple[int, str]]]:
    """Numbered lines, less titles, comments and covariances. Each segment becomes a message, as
    joined files need not agree on their time system."""
    message: list[tuple[int, str]] | None = None
    in_covariance = has_segment = False
    for number, line in enumerate(document.text.upper().split("\n"), 1):
        line = line.replace('"', "").strip(" \t\f\v,;")
        if line.startswith("CCSDS_"):
            if message is not None:
                yield message
            if not line.startswith(f"CCSDS_{document.format}_VERS"):
                cause = f"{line[:20]!r} begins another kind of message: give it in its own file"
                raise document.refusal(cause, number)
            message, in_covariance, has_segment = [(number, line)], False, False
        elif line.startswith(("COVARIANCE_ST", "META_START")):
            in_covariance = line == "COVARIANCE_START"
        if message and line == "META_START":
            if has_segment:
                yield message
                message = message[:1]
            has_segment = True
        if message is None or in_covariance or not line:
            continue
        if not line.startswith(("COMMENT", "#", "CCSDS_", "COVARIANCE_STOP")):
            message.append((number, line))
    if message is not None:
        yield message


def _assignments(values: dict[str, str], given: Container[str] = ()) -> list[str]:
    return [f"{key} = {value}" for key, value in values.items() if key not in given]


def _elements(values: dict[str, str], given: str = "") -> str:
    absent = (key for key in values if f"<{key}" not in given)
    return "".join(f"<{key}>{values[key]}</{key}>" for key in absent)


def _mend_kvn(document: Document, lines: list[tuple[int, str]]) -> Mended:
    kind, mended = document.format, Mended()
    has_segments = kind in ("OEM", "AEM")
    mended.add(lines[0][0], f"CCSDS_{kind}_VERS = 2.0", *_assignments(_HEADER))
    block: dict[str, str] = {}
    names_at, in_data = len(mended.lines), False
    for number, line in lines[1:]:
        if in_data and _CLEAN_ROW.fullmatch(line):
            mended.add(number, line)
            continue
        key, equals, value = (part.strip(" \t,;") for part in line.partition("="))
        if line in ("META_START", "META_STOP"):
            if has_segments and line == "META_START":
                block, in_data = {}, False
            elif has_segments:
                mended.add(number, *_assignments(_NAMES | _SPAN, block))
                is_old = bool(re.search(r"=\W*1", lines[0][1]))  # and so must state both
                stated = {key: block.get(key, "") for key in _VERSION_1 if key in block or is_old}
                mended.dropped.append(stated)
                in_data = True
            mended.add(number, *[line] * has_segments)
        elif line in ("DATA_START", "DATA_STOP"):
            mended.add(number, *[line] * (kind == "AEM"))
        elif in_data or not equals:
            if in_data or not has_segments or mended.dropped or block:  # the header is not used
                mended.add(number, _mend_row(document, number, line, in_data))
        elif value and not _NO_SUCH_TIME.fullmatch(line):
            key = re.sub(r"\s+", "_", key).replace("USABLE", "USEABLE")
            if key == "MAN_EPOCH_IGNITION" and key not in block:
                mended.add(number, "MASS = 1")
            if _USED.fullmatch(key) or (kind == "OMM" and _USED_IN_OMM.fullmatch(key)):
                mended.add(number, *_mend_assignment(key, value))
            elif key not in _VERSION_1:
                if meant := get_close_matches(key, (*_OPTIONAL, *_VERSION_1), 1, 0.9):
                    raise document.refusal(f"unknown keyword {key}; is it {meant[0]}?", number)
                continue
            if block.get(key, value) != value and not key.startswith("MAN_"):
                raise document.refusal(f"{key} is given twice", number)
            block[key] = value
    for mark in ("DATA_START", "DATA_STOP") * (kind == "AEM" and in_data):
        if mark not in mended.lines:
            raise document.refusal(f"its segment has no {mark}: it may be cut short", lines[-1][0])
    if "BSTAR" in block:
        mended.add(lines[-1][0], *_assignments(_RATES, block))
    if not has_segments:
        missing = _assignments(_NAMES, block)
        mended.lines[names_at:names_at] = missing
        mended.numbers[names_at:names_at] = [lines[0][0]] * len(missing)
    return mended


def _mend_number(text: str) -> str:
    return (text if "." in text else text.replace(",", ".")).replace("D", "E")


def _mend_stamp(text: str) -> str:
    text = re.sub(r"^J2000(\.0)?$", "2000-01-01T12:00:00", text)
    text = re.sub(r"(?<=\d) +(?=\d\d?:)", "T", text.removesuffix(" UTC"))
    text = re.sub(r"T(?=\d:)", "T0", text.replace("/", "-").replace(",", "."))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?=T)", r"\1-\2-\3", text)
    text = re.sub(r"T(\d\d)(\d\d)(\d\d)", r"T\1:\2:\3", text)
    text = re.sub(r"^(\d{4}-[\d-]{3,5})$", r"\1T00:00", text)
    return re.sub(r"(T\d\d:\d\d)(?!:)", r"\1:00", text)


def _mend_assignment(key: str, value: str) -> list[str]:
    if key == "MAN_EPOCH_IGNITION":
        return [f"{key} = {_mend_stamp(value)}", "MAN_DELTA_MASS = 0"]
    if re.search(r"_TIME$|EPOCH", key):
        value = _mend_stamp(value)
    elif key == "ATTITUDE_TYPE" and value.endswith(("/RATE", "/ANGVEL")):
        # Only the attitude is used, so the rates' meaning and frame are of no account.
        return [f"{key} = {value.partition('/')[0]}/ANGVEL", "ANGVEL_FRAME = REF_FRAME_B"]
    elif key == "EULER_ROT_SEQ":
        value = value.translate(str.maketrans("123", "XYZ"))
    elif key not in _NAMES and (quantity := _QUANTITY.fullmatch(value)):
        units = quantity[2].strip().lower().replace("/er", "/ER")
        value = _mend_number(quantity[1]) + f" [{units}]" * bool(units)
    return [f"{key} = {value}"]


def _mend_row(document: Document, number: int, line: str, in_data: bool) -> str:
    if in_data and (row := _ROW.fullmatch(line)):
        parted = row[2].replace(",", " ") if row[2].startswith(",") else row[2].replace(";", " ")
        words = [_mend_number(word) for word in parted.split()]
        if all(re.fullmatch(r"[-+\d.E]+", word) for word in words):
            return " ".join([_mend_stamp(row[1]), *words])
    raise unexpected(document, number, line, in_data)


def unexpected(document: Document, number: int, line: str, is_row: bool) -> Exception:
    row = "a time and six numbers" if document.format == "OEM" else "a time and an attitude"
    return document.refusal(
        f"expected {row if is_row else 'KEYWORD = value'}, not {line[:60]!r}", number
    )


def _mend_xml(document: Document) -> Iterator[Mended]:
    start = document.text.index("<")  # past any title
    text = re.sub(r"<\?xml[^>]*>", "", document.text[start:])
    if re.search(r"<!(DOCTYPE|ENTITY)", text):
        raise document.refusal("a CCSDS message has no DOCTYPE", "<!DOCTYPE")
    try:
        expat.ParserCreate().Parse(f"<all>{text}</all>", True)  # messages may be joined
    except expat.ExpatError as error:
        line = error.lineno + document.text.count("\n", 0, start)
        cause = f"the XML is damaged or cut short: {expat.ErrorString(error.code)}"
        raise document.refusal(cause, line) from None
    text = re.sub(r"<!--.*?-->", "", text, flags=re.S)
    text = re.sub(r"(?<=[</])[A-Za-z]\w*:(?=\w+[\s/>])", "", text)  # namespace prefixes
    text = re.sub(rf"<({_UNUSED_XML})\b(?:[^>]*/>|.*?</\1>)", "", text, flags=re.S)
    text = re.sub(r">\s+", ">", text)
    text = re.sub(r"(?<=\S)\s+<", "<", text)
    text = re.sub(r"<(\w+)(?:\s*/>|></\1>)", "", text)
    text = re.sub(r'units="K[Mm](/[Ss])?"', lambda found: found[0].lower(), text)
    text = text.replace("USABLE_", "USEABLE_")
    kind = str(document.format).lower()
    header = _elements(_HEADER)
    opening = f'<{kind} id="CCSDS_{kind.upper()}_VERS" version="2.0"><header>{header}</header>'
    for message in re.finditer(rf"<{kind}\b[^>]*>(.*?</{kind}>)", text, re.S):
        mended = Mended()

        def mend_metadata(found: re.Match[str], mended: Mended = mended) -> str:
            given = dict(re.findall(r"<(\w+)>([^<]*)</", found[0]))
            mended.dropped.append({"ATTITUDE_DIR": given.get("ATTITUDE_DIR", "A2B").upper()})
            needed = _NAMES | (_SPAN if kind in ("oem", "aem") else {})
            return found[0] + _elements(needed, found[0])

        body = re.sub(r"<metadata>.*?(?=</metadata>)", mend_metadata, message[1], flags=re.S)
        mass = "<spacecraftParameters><MASS>1</MASS></spacecraftParameters>"
        body = body.replace("<maneuverParameters>", f"{mass}<maneuverParameters>", 1)
        body = body.replace("<MAN_REF_FRAME>", "<MAN_DELTA_MASS>0</MAN_DELTA_MASS><MAN_REF_FRAME>")
        if "<BSTAR" in body:
            body = body.replace("</tleParameters>", f"{_elements(_RATES, body)}</tleParameters>")
        mended.lines = [opening + (_aem_version_2(body) if kind == "aem" else body)]
        yield mended


def _aem_version_2(body: str) -> str:
    """Version 1's elements under version 2's names, less their rates."""
    if "<quaternionDot>" not in body:
        body = body.replace("quaternionDerivative>", "quaternionState>")
        body = re.sub(r"(?i)>QUATERNION/DERIVATIVE<", ">QUATERNION<", body)
    for old, new in _VERSION_1_XML.items():
        body = body.replace(f"{old}>", f"{new}>")
    body = re.sub(r"(?i)/RATE(?=</ATTITUDE_TYPE>)|</?rotationAngles>", "", body)
    body = re.sub(r"(<rotation\d)\s+([^>]*?)angle=\"\w+\"", r"\1 \2", body)
    body = re.sub(r"(</?)rotation(\d)", r"\1ANGLE_\2", body)
    axes = str.maketrans("123", "XYZ")
    return re.sub(r"(?<=<EULER_ROT_SEQ>)\d+", lambda found: found[0].translate(axes), body)
