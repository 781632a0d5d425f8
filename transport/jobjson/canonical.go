package jobjson

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"trivet/fsm/jobs"
)

// maxPadding is the most zeros that a canonical number has in place of an exponent.
const maxPadding = 32

// WithCanonicalKey gives a unique job the key that it shares with every other spelling of its
// arguments. It reports false, and returns the job as it is, if the job needs no such key.
func WithCanonicalKey(packed jobs.Packed) (jobs.Packed, bool) {
	o := packed.Options()
	if o == nil || o.UniqueKey == "" {
		return packed, false
	}
	job := packed.Unpack()
	args, _ := appendCanonical(nil, value(job.Args))
	if string(args) == job.Args {
		return packed, false
	}
	o.CanonicalKey = uniqueKey(job.Queue, job.Type, string(args))
	job.SetOptions(*o)
	return job.Pack(), true
}

// appendCanonical writes the value that v starts with in the one spelling that all equal values
// share, and returns what follows it. Stored keys depend on that spelling, so it never changes.
func appendCanonical(buf []byte, v value) ([]byte, value) {
	switch v[0] {
	case '[':
		buf, v = append(buf, '['), v[1:]
		for v[0] != ']' {
			if v[0] == ',' {
				buf, v = append(buf, ','), v[1:]
			}
			buf, v = appendCanonical(buf, v)
		}
		return append(buf, ']'), v[1:]
	case '{':
		return appendCanonicalObject(buf, v)
	}
	size, _ := v.measure()
	switch scalar := v[:size]; v[0] {
	case '"':
		buf = appendText(buf, "", scalar.unquote())
	case 't', 'f', 'n':
		buf = append(buf, scalar...)
	default:
		buf = append(buf, canonicalNumber(string(scalar))...)
	}
	return buf, v[size:]
}

// appendCanonicalObject sorts members by name. Of two with one name the later counts, as in most decoders.
func appendCanonicalObject(buf []byte, v value) ([]byte, value) {
	members := map[string][]byte{}
	for v = v[1:]; v[0] != '}'; {
		if v[0] == ',' {
			v = v[1:]
		}
		size, _ := v.measure()
		name := v[:size].unquote()
		members[name], v = appendCanonical(nil, v[size+len(":"):])
	}
	buf = append(buf, '{')
	before := ""
	for _, name := range slices.Sorted(maps.Keys(members)) {
		buf = append(append(appendText(buf, before, name), ':'), members[name]...)
		before = ","
	}
	return append(buf, '}'), v[1:]
}

// canonicalNumber works on the digits, since rounding to a float would make different ids equal.
func canonicalNumber(text string) string {
	unsigned, negative := strings.CutPrefix(text, "-")
	mantissa, exponentText, hasExponent := strings.Cut(strings.ToLower(unsigned), "e")
	whole, fraction, _ := strings.Cut(mantissa, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	if digits == "" {
		return "0"
	}
	exponent := int64(len(padded) - len(digits) - len(fraction)) // the number is digits × 10^exponent
	if hasExponent {
		written, err := strconv.ParseInt(exponentText, 10, 32)
		if err != nil {
			return text // far beyond any encoder's range
		}
		exponent += written
	}
	switch point := int64(len(digits)) + exponent; {
	case exponent > maxPadding || point < -maxPadding:
		digits += "e" + strconv.FormatInt(exponent, 10)
	case exponent >= 0:
		digits += strings.Repeat("0", int(exponent))
	case point > 0:
		digits = digits[:point] + "." + digits[point:]
	default:
		digits = "0." + strings.Repeat("0", int(-point)) + digits
	}
	if negative {
		return "-" + digits
	}
	return digits
}
