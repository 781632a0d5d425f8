package codec

// More reports whether fields follow that a later feature level added to a released value.
// A writer says so with present, and a reader finds out from whether input is left. A value
// without them keeps its released encoding. This works only for a value that ends its input,
// such as a snapshot record.
func More(c *Codec, present bool) bool {
	if c.reading {
		return len(c.buf) > 0
	}
	return present
}
