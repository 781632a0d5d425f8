// Package codec is the binary encoding of commands and snapshot records.
//
// A type lists its fields once, in a Fields method that serves both
// directions, so its encoder and decoder cannot drift apart. Writing never
// modifies the value. Reading copies what it keeps, never panics, and
// allocates in proportion to its input. The first error sticks.
package codec

import (
	"encoding/binary"
	"errors"
	"math"
)

// ErrMalformed means that bytes do not hold the value they should.
var ErrMalformed = errors.New("malformed encoding")

// Value is anything with a stored form. A released Fields method never changes.
type Value interface {
	Fields(c *Codec)
}

// Codec writes fields to a buffer, or reads them from one.
type Codec struct {
	buf     []byte // written so far, or still to read
	reading bool
	err     error
}

// Append adds the encoding of v to buf.
func Append(buf []byte, v Value) []byte {
	c := Codec{buf: buf}
	v.Fields(&c)
	return c.buf
}

// Decode fills v from data, which must hold v and nothing more.
func Decode(data []byte, v Value) error {
	c := Codec{buf: data, reading: true}
	v.Fields(&c)
	if len(c.buf) > 0 {
		c.Fail()
	}
	return c.err
}

// Reading reports whether fields are being filled rather than written.
func (c *Codec) Reading() bool { return c.reading }

// Fail rejects the input. A Fields method calls it on reading an impossible value.
func (c *Codec) Fail() {
	if c.reading {
		c.err, c.buf = ErrMalformed, nil
	}
}

// Uint codes an unsigned integer.
func Uint[T ~uint8 | ~uint16 | ~uint32 | ~uint64](c *Codec, v *T) {
	if !c.reading {
		c.buf = binary.AppendUvarint(c.buf, uint64(*v))
		return
	}
	x, size := binary.Uvarint(c.buf)
	if size <= 0 || uint64(T(x)) != x {
		c.Fail()
		return
	}
	*v, c.buf = T(x), c.buf[size:]
}

// Int codes a signed integer.
func Int[T ~int | ~int32 | ~int64](c *Codec, v *T) {
	if !c.reading {
		c.buf = binary.AppendVarint(c.buf, int64(*v))
		return
	}
	x, size := binary.Varint(c.buf)
	if size <= 0 || int64(T(x)) != x {
		c.Fail()
		return
	}
	*v, c.buf = T(x), c.buf[size:]
}

// Bool codes a flag.
func Bool(c *Codec, v *bool) {
	var bit uint8
	if *v {
		bit = 1
	}
	Uint(c, &bit)
	if bit > 1 {
		c.Fail()
	}
	if c.reading {
		*v = bit == 1
	}
}

// String codes any bytes held in a string.
func String[T ~string](c *Codec, v *T) {
	size := c.length(len(*v))
	if !c.reading {
		c.buf = append(c.buf, *v...)
		return
	}
	*v, c.buf = T(c.buf[:size]), c.buf[size:]
}

// Bytes codes a byte slice. An empty one reads back as nil.
func Bytes[T ~[]byte](c *Codec, v *T) {
	Borrowed(c, v)
	if c.reading {
		*v = append(T(nil), *v...)
	}
}

// Borrowed is Bytes without the copy: what it reads points into the input.
// State must not keep it, or one value would pin a whole entry in memory.
func Borrowed[T ~[]byte](c *Codec, v *T) {
	size := c.length(len(*v))
	if !c.reading {
		c.buf = append(c.buf, *v...)
		return
	}
	*v, c.buf = T(c.buf[:size:size]), c.buf[size:]
}

// Slice codes a list whose items take at least one byte each. An empty one reads back as nil.
func Slice[T any](c *Codec, v *[]T, item func(*Codec, *T)) {
	count := c.length(len(*v))
	if !c.reading {
		for i := range *v {
			item(c, &(*v)[i])
		}
		return
	}
	*v = nil
	for i := 0; i < count && c.err == nil; i++ {
		var zero T
		*v = append(*v, zero)
		item(c, &(*v)[i])
	}
}

// Values codes a list of structs that have a Fields method.
func Values[T any, P interface {
	*T
	Value
}](c *Codec, v *[]T) {
	Slice(c, v, func(c *Codec, item *T) { P(item).Fields(c) })
}

// Optional codes a pointer that may be nil.
func Optional[T any, P interface {
	*T
	Value
}](c *Codec, v **T) {
	present := *v != nil
	Bool(c, &present)
	if !present {
		return
	}
	if c.reading {
		*v = new(T)
	}
	P(*v).Fields(c)
}

// length codes a count of bytes or items. One that is read fits in the input that is left.
func (c *Codec) length(n int) int {
	size := uint64(n)
	Uint(c, &size)
	if c.reading && (c.err != nil || size > uint64(len(c.buf)) || size > math.MaxInt32) {
		c.Fail()
		return 0
	}
	return int(size)
}
