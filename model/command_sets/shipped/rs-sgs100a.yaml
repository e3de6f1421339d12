format_version: 1
description: Rohde & Schwarz SGS100A signal generator
identity: [SGS100A]
compound: true
errors: "SYST:ERR?"
events: "*ESR?"
generator:
  frequency: {set: "SOUR:FREQ {value}", read: "SOUR:FREQ?"}
  level: {set: "SOUR:POW {value:.2f}", read: "SOUR:POW?"}
  output: {set: "OUTP:STAT {value}", read: "OUTP:STAT?"}
