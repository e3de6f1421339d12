# A made-up dialect, to copy and change. docs/adding-a-device.md describes the keys.
format_version: 1
description: A lab-built box of twelve phase shifters
line_end: CRLF
identify: "WHO"
acknowledge: {ok: "OK"}       # every setting is answered
shifter:
  channels: [1, 12]
  unit: deg
  set: "SET {channel} {value:.3f}"
  read: "GET {channel}"
