"""The outer rounds, for any feeder that meets the protocols of `feeder` and `outcome`."""
