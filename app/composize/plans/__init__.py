"""What every job is made of: chunks and the ledger, the bases of inputs and results, and limits."""
