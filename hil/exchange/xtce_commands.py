"""The telecommands, as the CommandMetaData of the XTCE."""

from xml.etree.ElementTree import Element, SubElement

from flightsw.commands import FORMS, MAX_TEXT_BYTES
from flightsw.telemetry.packets import HEADER, UNSEGMENTED
from flightsw.telemetry.telecommands import IDENTIFICATION, SIGNATURE_BYTES, packet_bytes


def command_metadata() -> Element:
    """The serial number and the signature are zeros, for the ground system's link to fill in."""
    root = Element("CommandMetaData")
    types = SubElement(root, "ArgumentTypeSet")
    number = SubElement(types, "FloatArgumentType", name="number", sizeInBits="64")
    SubElement(number, "FloatDataEncoding", sizeInBits="64", encoding="IEEE754_1985")
    text = SubElement(types, "StringArgumentType", name="text")
    size = SubElement(SubElement(text, "StringDataEncoding", encoding="UTF-8"), "SizeInBits")
    SubElement(SubElement(size, "Fixed"), "FixedValue").text = str(8 * (MAX_TEXT_BYTES + 1))
    SubElement(size, "TerminationChar").text = "00"

    commands = SubElement(root, "MetaCommandSet")
    for action, form in FORMS.items():
        name = action.name.lower()
        command = SubElement(commands, "MetaCommand", name=name, shortDescription=form.about)
        kinds = dict.fromkeys(form.numbers, "number") | ({form.text: "text"} if form.text else {})
        if kinds:
            arguments = SubElement(command, "ArgumentList")
            for argument, kind in kinds.items():
                SubElement(arguments, "Argument", name=argument, argumentTypeRef=kind)
        container = SubElement(command, "CommandContainer", name=f"{name}_packet")
        entries = SubElement(container, "EntryList")
        length = packet_bytes(action) - HEADER.size - 1
        _fixed(entries, "ccsds_header", HEADER.pack(IDENTIFICATION, UNSEGMENTED, length))
        _fixed(entries, "serial", bytes(8))
        _fixed(entries, "action", bytes([action]))
        for argument in kinds:
            SubElement(entries, "ArgumentRefEntry", argumentRef=argument)
        _fixed(entries, "signature", bytes(SIGNATURE_BYTES))
    return root


def _fixed(entries: Element, name: str, value: bytes) -> None:
    bits = str(8 * len(value))
    SubElement(entries, "FixedValueEntry", name=name, binaryValue=value.hex(), sizeInBits=bits)
