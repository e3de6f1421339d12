format_version: 1
description: Keysight PNA network analyzers
identity: [Keysight, Agilent]
compound: true
errors: "SYST:ERR?"
events: "*ESR?"
vna:
  setup:
    - "ABOR"
    - "CALC1:PAR:DEL:ALL"       # a PNA refuses to define a name twice
    - "CALC1:PAR:EXT 'm',S21"
    - "CALC1:PAR:SEL 'm'"
    - "SENS1:SWE:TYPE CW"
    - "SENS1:AVER OFF"
    - "FORM REAL,64"
    - "FORM:BORD SWAP"
    - "TRIG:SOUR IMM"
    - "SENS1:SWE:MODE HOLD"
  frequency: {set: "SENS1:FREQ:CW {value}", read: "SENS1:FREQ:CW?"}
  level: {set: "SOUR:POW {value}", read: "SOUR:POW?"}
  output: {set: "OUTP {value}", read: "OUTP?"}
  bandwidth: {set: "SENS1:BWID {value}", read: "SENS1:BWID?"}
  points: {set: "SENS1:SWE:POIN {value}", read: "SENS1:SWE:POIN?"}
  trigger: "SENS1:SWE:MODE SING"
  read: "CALC1:DATA? SDATA"
  data: "<f8"
