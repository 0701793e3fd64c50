"""Checks of the claims of Lafferty and Roy's paper, and the ledger of their outcomes."""
