# No product speaks this dialect. It is polarig's own, for the firmware of a lab-built box.
format_version: 1
description: polarig's own made-up dialect, for a lab-built box of shifters, attenuators and switches
compound: true
errors: "SYST:ERR?"
events: "*ESR?"
shifter:
  unit: code
  set: "PHAS {channel},{value}"
  set_many: {command: "PHAS {items}", item: "{channel},{value}"}
  read: "PHAS? {channel}"
  read_many: {command: "PHAS? {items}", item: "{channel}"}
attenuator:
  unit: dB
  set: "ATT {channel},{value}"
  set_many: {command: "ATT {items}", item: "{channel},{value}"}
  read: "ATT? {channel}"
  read_many: {command: "ATT? {items}", item: "{channel}"}
switch:
  unit: position
  set: "SWIT {channel},{value}"
  set_many: {command: "SWIT {items}", item: "{channel},{value}"}
  read: "SWIT? {channel}"
  read_many: {command: "SWIT? {items}", item: "{channel}"}
