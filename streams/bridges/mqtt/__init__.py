"""An MQTT broker as a source. The bridge only subscribes: it has no will, and publishes nothing.

`broker` is the connection. `source` acknowledges a message once `reader` has stored it, or knows it already.
`sparkplug` follows edge nodes, over the messages that `protobuf` decodes, and keeps their `births` and `held`
values, which `steady` restates. `dating` finds a time for values that bring none that is true: retained ones,
those that waited in the broker, and deaths.
"""
