"""Entry points that run studies and then render them. `reports/` only renders what it is given."""
