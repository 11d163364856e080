"""Networks with one subchannel, where nothing can be shared in time."""
