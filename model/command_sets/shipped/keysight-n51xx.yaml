format_version: 1
description: Keysight EXG and MXG signal generators, such as the N5171B
identity: [N51]
compound: true
errors: "SYST:ERR?"
events: "*ESR?"
generator:
  frequency: {set: "SOUR:FREQ {value}", read: "SOUR:FREQ?"}
  level: {set: "SOUR:POW {value:.2f}", read: "SOUR:POW?"}
  output: {set: "OUTP:STAT {value}", read: "OUTP:STAT?"}
