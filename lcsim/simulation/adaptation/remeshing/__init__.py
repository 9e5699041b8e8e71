"""A new mesh for given sizes, with the same walls, electrodes, interfaces and periodic sides."""
