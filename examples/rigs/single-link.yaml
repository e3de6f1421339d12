# One antenna and one user: the smallest rig. Without its probes it would need no switch at all.
format_version: 1
name: single-link
frequency: 2.4 GHz
array: {grid: [1, 1], directivity: 2, max_tilt: 36 deg}
users: {count: 1, rate: 2, noise: -80 dBm}
probes:
  - {position: [0 m, 0 m, 3 m], polarization: 90 deg}
  - {position: [1.5 m, 0 m, 2.6 m], polarization: 0 deg}
  - {position: [0 m, 1.5 m, 2.6 m], polarization: 45 deg}

buses:
  bus: {protocol: dynamixel, port: <port>, baud: 1000000}
gimbals:
  kind: pan-tilt-roll
  servos: bus/1-3
  limits: {pan: [-60 deg, 60 deg], tilt: [-60 deg, 60 deg], roll: [-100 deg, 100 deg]}

instruments:
  vna: {type: keysight-pna, address: "TCPIP::<host>::5025::SOCKET"}
  osp: {type: rs-osp, address: "TCPIP::<host>::5025::SOCKET"}
  att: {type: minicircuits-rc4dat, address: "TCPIP::<host>::23::SOCKET"}
feeds:
  splitter: {kind: attenuators, h: att/1, v: att/2}
  shifters: {bits: 6, h: osp/101, v: osp/102}
combiners:
  shifters: {bits: 6, h: osp/103, v: osp/104}

sounder:
  kind: vna
  vna: vna
  user_switch: osp/201              # the user, then the probes
  level: 10 dBm
  max_level: 10 dBm
