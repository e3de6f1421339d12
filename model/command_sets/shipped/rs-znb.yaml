format_version: 1
description: Rohde & Schwarz ZNB network analyzers
identity: [ZNB]
compound: true
errors: "SYST:ERR?"
events: "*ESR?"
vna:
  setup:
    - "CALC1:PAR:SDEF 'm','S21'"
    - "CALC1:PAR:SEL 'm'"
    - "SENS1:SWE:TYPE POIN"
    - "SENS1:AVER OFF"
    - "FORM ASC"
    - "TRIG:SOUR IMM"
    - "INIT:CONT:ALL OFF"
  frequency: {set: "SENS1:FREQ:CW {value}", read: "SENS1:FREQ:CW?"}
  level: {set: "SOUR1:POW {value}", read: "SOUR1:POW?"}
  output: {set: "OUTP1 {value}", read: "OUTP1?"}
  bandwidth: {set: "SENS1:BAND {value}", read: "SENS1:BAND?"}
  points: {set: "SENS1:SWE:POIN {value}", read: "SENS1:SWE:POIN?"}
  trigger: "INIT1:IMM"
  read: "CALC1:DATA? SDAT"
