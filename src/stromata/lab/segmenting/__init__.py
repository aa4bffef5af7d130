"""Tell a spheroid and its cells from everything else in an image. `cell` is always the width of a cell in pixels."""
