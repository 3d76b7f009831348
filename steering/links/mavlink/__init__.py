"""The bridge to an autopilot, and a model vehicle to test it against.

A `Link` carries packets over a `Port`. A `Session` talks to one autopilot, and keeps its
`Telemetry` and `Settings`. The `Bridge` decides when to command it: the `Checklist` may forbid
arming, `Commands` takes off and changes modes, `Guidance` makes setpoints within the `Bounds`, and
`Homing` leads it home. `assemble` joins them, and the payloads.

A limit whose comment names no source is a judgement, tried only against the model vehicle.
"""
