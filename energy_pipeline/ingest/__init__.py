"""Loads files, live sources and services into the raw tables.

Each part imports only those below it:

    store, forgetting        takes in the site's files; drops a file's rows
    first_month              the site's first month, without the warehouse
    discovery/               summarises files without a site.yaml, and drafts one
    sources/                 finds, fetches and stores each kind of source
    inbox/                   where live readings are thinned, and wait for a run
    deliveries/              what was delivered: its bytes, its rows, and which of them count
    reading/                 a table and its source's settings to channels
    inference/               what a table's columns mean: times, units, registers
    parsing/                 bytes to tables, and text to dates and numbers
"""
