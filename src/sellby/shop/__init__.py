"""A shop's tools: demand fitted to a sales log, stock cleared, and plans simulated.

They use the core, and the core never imports them.
"""
