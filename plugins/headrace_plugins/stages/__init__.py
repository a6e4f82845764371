"""A problem's stages, solved against cuts: folded for our simplex where that is faster, or else kept in HiGHS."""
