"""The drawing of each plot. `sellby.plots` is their public home."""
