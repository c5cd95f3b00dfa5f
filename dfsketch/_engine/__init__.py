"""The morsel pipeline, and all that works on many sketches at once, for any family."""
