"""Loads files and weather services into the raw tables.

Each part imports only those below it:

    store                    synchronises the raw tables with the site's files
    counter_intervals, first_month    counters' intervals across files; the site's first month
    discovery/               summarises files without a site.yaml, and drafts one
    sources/                 finds, fetches and stores each kind of source
    reading/                 a table and its source's settings to channels
    inference/               what a table's columns mean: times, units, registers
    parsing/                 bytes to tables, and text to dates and numbers
"""
