"""The one clock: declared actions run together in continuous time, by offering events and thinning them."""
