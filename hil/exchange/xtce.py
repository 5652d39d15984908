"""The packet table as XTCE 1.2, in the subset that Yamcs and space_packet_parser both read."""

import re
import struct
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from flightsw.config.instrument import MAX_DETECTORS
from flightsw.telemetry.packets import MAX_TEXT_BYTES
from flightsw.telemetry.table import FORMAT_VERSION, PACKETS, PER_DETECTOR, SAMPLE, TEXT, Field
from hil.exchange.xtce_commands import command_metadata

_NAMESPACE = "http://www.omg.org/spec/XTCE/20180204"
_ROOT = "CCSDSPacket"
_HEADER_BITS = {
    "version": 3,
    "type": 1,
    "secondary_header": 1,
    "apid": 11,
    "sequence_flags": 2,
    "sequence_count": 14,
    "length": 16,
}
_UNITS = {  # by the ending of a field's name; the first that fits
    "_per_s": "1/s",
    "_s": "s",
    "_rad": "rad",
    "_m": "m",
    "_m2": "m^2",
    "_cps": "counts/s",
    "_v": "V",
    "_k": "K",
    "_c": "degC",
}


def xtce() -> str:
    """A parameter is named packet_field, and an array's item packet_field_item."""
    system = _System()
    header = [system.integer(f"ccsds_{name}", bits) for name, bits in _HEADER_BITS.items()]
    system.container(_ROOT, header, abstract=True)
    crc = system.integer("crc", 16)
    for packet in PACKETS:
        name = packet.record.__name__
        prefix = re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()
        entries = [each for field in packet.fields for each in system.parameters(prefix, field)]
        base = (_ROOT, "ccsds_apid", packet.apid)
        if packet is not SAMPLE:
            system.container(name, [*entries, crc], base)
            continue
        # One container for each number of detectors, so that one file serves every config.
        system.container(name, entries, base, abstract=True)
        numbers = tuple(str(k + 1) for k in range(MAX_DETECTORS))
        arrays = [system.parameters(prefix, f._replace(parts=numbers)) for f in PER_DETECTOR]
        for n in range(1, MAX_DETECTORS + 1):
            items = [item for array in arrays for item in array[:n]]
            system.container(f"{name}{n}", [*items, crc], (name, "sample_detectors", n))
    system.root.append(command_metadata())
    indent(system.root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(system.root, "unicode")


def _nested(parent: Element, *tags: str) -> Element:
    for tag in tags:
        parent = SubElement(parent, tag)
    return parent


class _System:
    def __init__(self) -> None:
        self.root = Element("SpaceSystem", name="flightsw", xmlns=_NAMESPACE)
        SubElement(self.root, "Header", version=str(FORMAT_VERSION), validationStatus="Released")
        telemetry = SubElement(self.root, "TelemetryMetaData")
        self._types = SubElement(telemetry, "ParameterTypeSet")
        self._parameters = SubElement(telemetry, "ParameterSet")
        self._containers = SubElement(telemetry, "ContainerSet")

    def integer(self, name: str, bits: int) -> str:
        kind = SubElement(self._types, "IntegerParameterType", name=f"{name}_type", signed="false")
        SubElement(kind, "IntegerDataEncoding", sizeInBits=str(bits), encoding="unsigned")
        return self._parameter(name, name)

    def parameters(self, prefix: str, field: Field) -> list[str]:
        """Declares the field, and returns its parameters in wire order."""
        name = f"{prefix}_{field.name}"
        if field.code == TEXT:
            return self._text(name)
        self._number_type(f"{name}_type", field)
        items = [f"{name}_{part}" for part in field.parts] or [name]
        return [self._parameter(item, name) for item in items]

    def container(
        self,
        name: str,
        entries: list[str],
        base: tuple[str, str, int] | None = None,
        abstract: bool = False,
    ) -> None:
        """`base` is the container that it extends, when that parameter has that value."""
        container = SubElement(
            self._containers, "SequenceContainer", name=name, abstract=str(abstract).lower()
        )
        listed = SubElement(container, "EntryList")
        for entry in entries:
            SubElement(listed, "ParameterRefEntry", parameterRef=entry)
        if base:
            extends = SubElement(container, "BaseContainer", containerRef=base[0])
            criteria = SubElement(extends, "RestrictionCriteria")
            SubElement(criteria, "Comparison", parameterRef=base[1], value=str(base[2]))

    def _parameter(self, name: str, typed_as: str) -> str:
        SubElement(self._parameters, "Parameter", name=name, parameterTypeRef=f"{typed_as}_type")
        return name

    def _number_type(self, name: str, field: Field) -> None:
        bits = str(8 * struct.calcsize(f">{field.code}"))
        if field.code in "fd":
            kind = SubElement(self._types, "FloatParameterType", name=name, sizeInBits=bits)
            if ending := next(filter(field.name.endswith, _UNITS), None):
                _nested(kind, "UnitSet", "Unit").text = _UNITS[ending]
            SubElement(kind, "FloatDataEncoding", sizeInBits=bits, encoding="IEEE754_1985")
            return
        signed = field.code == "i"
        if field.labels:
            kind = SubElement(self._types, "EnumeratedParameterType", name=name)
        elif field.code == "?":
            kind = SubElement(self._types, "BooleanParameterType", name=name)
        else:
            sign = str(signed).lower()
            kind = SubElement(self._types, "IntegerParameterType", name=name, signed=sign)
            if field.code == "Q":
                kind.set("sizeInBits", bits)
        encoding = "twosComplement" if signed else "unsigned"
        SubElement(kind, "IntegerDataEncoding", sizeInBits=bits, encoding=encoding)
        if field.labels:
            labels = SubElement(kind, "EnumerationList")
            for member in field.labels:
                SubElement(labels, "Enumeration", value=str(member.value), label=member.name)

    def _text(self, name: str) -> list[str]:
        length = self.integer(f"{name}_bytes", 16)
        kind = SubElement(self._types, "StringParameterType", name=f"{name}_type")
        encoding = SubElement(kind, "StringDataEncoding", encoding="UTF-8")
        variable = SubElement(encoding, "Variable", maxSizeInBits=str(8 * MAX_TEXT_BYTES))
        size = SubElement(variable, "DynamicValue")
        SubElement(size, "ParameterInstanceRef", parameterRef=length)
        SubElement(size, "LinearAdjustment", slope="8", intercept="0")
        return [length, self._parameter(name, name)]
