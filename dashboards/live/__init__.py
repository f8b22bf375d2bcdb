"""The page that follows a run: `twinctl serve`.

    follower  a thread that keeps reading the units' status, and knows when it can't
    tiles     trends of any window, at a bounded cost for each request
    forms     what people enter, into the journal
    guard     who may ask: the host, the origin and the token
    app       the routes; `server` listens

The server renders all text, so it is escaped in one place. The browser asks for the same part again and
again, and says so plainly when no answer comes. The charts are the report's.
"""
