"""An OPC UA server as a source. The bridge subscribes and reads: it makes no write and calls no method.

`session` logs in, and leaves no session behind. `nodes` finds the plant's nodes in the server's namespaces.
`source` subscribes, fills a gap from `history`, and watches over the subscription. `records` decides what
each value is, a sample or a restatement, and what time it carries.
"""
