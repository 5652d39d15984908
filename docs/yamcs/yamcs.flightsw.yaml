services:
  - class: org.yamcs.archive.XtceTmRecorder
  - class: org.yamcs.archive.CommandHistoryRecorder
  - class: org.yamcs.ProcessorCreatorService
    args:
      name: realtime
      type: realtime

mdb:
  - type: xtce
    args:
      file: flightsw.xml

dataLinks:
  - name: flightsw
    class: org.yamcs.tctm.TcpTmDataLink
    stream: tm_realtime
    host: 127.0.0.1
    port: 10015
    packetPreprocessorClassName: org.yamcs.tctm.GenericPacketPreprocessor
    packetPreprocessorArgs:
      timestampOffset: -1
      seqCountOffset: 0
      useLocalGenerationTime: true
      errorDetection:
        type: CRC-16-CCIIT # Yamcs spells it so
  - name: uplink
    class: FlightswLink
    stream: tc_realtime
    keyFile: run/uplink.key # in the folder that `flightsw run` writes

streamConfig:
  tm:
    - name: tm_realtime
      processor: realtime
  tc:
    - name: tc_realtime
      processor: realtime
  cmdHist: [cmdhist_realtime]
  event: [events_realtime]
