"""Notifying people of a run's alerts: by mail, chat or webhook, and on a worker's terminal.

    digest     what a recipient has not been sent, given the alerts since its place and the journal
    message    that digest in words
    channels   sending it, through Apprise
    targets    one recipient for each target of a URL, and its key
    redirects  which HTTP redirects may be followed
    service    the loop: look, gather, send, and store the place
    console    a worker's own lines

The log is the only queue. Each recipient has a place in it, a `Cursor`, which moves once a message has been
delivered. So a failed delivery is made again from what is true by then, and holds up nobody else.
"""
