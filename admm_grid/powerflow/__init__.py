"""Power flows, batched over samples."""
