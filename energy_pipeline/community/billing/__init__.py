"""From closed months to money: invoices, their PDFs and mails, bank files, payments, and the year's figures.

Issuing compares what stands closed in the warehouse with what the ledger has invoiced, and issues the
difference. So a second try, a correction, a quarter's invoice and a restored warehouse take one path.
"""
