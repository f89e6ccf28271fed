//! Random problems meet `grid.accuracy`, or say that they may not.
