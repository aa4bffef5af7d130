"""The lattice: sites, their Voronoi cells, and searches among them."""
